"""At a release, writes the samples that its version lacks: `PYTHONPATH=tests python -P -m support.samples`."""

from lrhb._saving.migrations import VERSION
from support.samples import FOLDER
from support.samples.catalogue import SAMPLES
from support.samples.writing import write_sample

(folder := FOLDER / f"v{VERSION}").mkdir(exist_ok=True)
for name in SAMPLES:
    print(name, flush=True)
    write_sample(folder / name)
