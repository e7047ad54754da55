from typing import ClassVar

from lrhb._termination.verification.claim import Claim

class Verifier:
    form: ClassVar[str]
    claim: Claim
