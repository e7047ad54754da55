"""Writing a sample, and recording its facts beside it."""

import contextlib
import json
from unittest import mock

from support.samples import FACTS, recorded_facts
from support.samples.catalogue import SAMPLES


def write_sample(path):
    """One that its folder has already is left as it is."""
    facts, sample = recorded_facts(path.parent), SAMPLES[path.name]
    if path.name in facts:
        return
    with contextlib.ExitStack() as patches:
        for target, value in getattr(sample, "as_if", {}).items():
            patches.enter_context(mock.patch(target, value))
        facts[path.name] = sample.write(path)
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(facts[key], allow_nan=False)}" for key in sorted(facts))
    (path.parent / FACTS).write_text(f"{{\n{lines}\n}}\n", "utf-8")
