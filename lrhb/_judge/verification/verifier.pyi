from typing import ClassVar

from lrhb._judge.verification.claim import Claim

class Verifier:
    form: ClassVar[str]
    claim: Claim
