"""One target under atheris. The arguments are TARGET FINDS CORPUS, then libFuzzer's options."""

import gc
import hashlib
import sys
import tempfile
import traceback
from pathlib import Path
from random import Random
from types import FunctionType

import atheris

import aa
from tests.fuzz import asn1, targets


def keep(error, data, folder):
    """Save the shortest input for each type of exception and place that raises it."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    name = f"find-{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
    path = folder / name
    if not path.exists() or len(data) < path.stat().st_size:
        path.write_bytes(data)
        path.with_suffix(".txt").write_text("".join(traceback.format_exception(error)))


def instrument(target, seeds):
    """Measure coverage in those of our files that the seeds reach. All of `aa` takes too long."""
    target.check(seeds[0])  # What it sets up on first use is not the parser.
    reached = set()
    sys.setprofile(lambda frame, *_: reached.add(frame.f_code.co_filename))
    for seed in seeds:
        target.check(seed)
    sys.setprofile(None)
    ours = {file for file in reached if file.startswith(aa.__path__[0])}
    for function in gc.get_objects():
        if type(function) is FunctionType and function.__code__.co_filename in ours:
            atheris.instrument_func(function)


def stretched(data, random):
    """With a few bytes repeated many times, to find deep recursion, huge numbers and slow code."""
    start = random.randrange(len(data) + 1)
    repeated = data[start : start + random.randint(1, 4)] * random.choice([20, 200, 5000])
    return data[:start] + repeated + data[start:]


def main(name, finds, corpus, *options):
    # libFuzzer skips Python's clean-up, so temporary files go where the caller removes them.
    tempfile.tempdir = tempfile.mkdtemp(prefix=".", dir=corpus)
    inputs = Path(corpus, "inputs")
    inputs.mkdir(exist_ok=True)
    target = targets.load(name)
    seeds = list(target.seeds())
    instrument(target, seeds)
    for seed in seeds:
        (inputs / hashlib.sha256(seed).hexdigest()).write_bytes(seed)

    def run(data):
        try:
            target.check(data)
        except Exception as error:
            keep(error, data, Path(finds))

    def mutate(data, max_size, seed):
        random = Random(seed)

        def mutate_bytes(content):
            if random.random() < 0.02:
                return stretched(content, random)
            return atheris.Mutate(content, len(content) + 32)

        if getattr(target, "IS_ASN1", False) and random.random() < 0.7:
            return asn1.mutated(data, random, mutate_bytes)[:max_size]
        return mutate_bytes(data)[:max_size]

    atheris.Setup([name, str(inputs), *options], run, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
