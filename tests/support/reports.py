"""What the lab tells its operator: the metrics, and the findings of `aa check`."""

import json

from prometheus_client.parser import text_string_to_metric_families


def samples(lab):
    with lab.connect(None) as wire:
        families = text_string_to_metric_families(wire.get("/metrics")[1].decode())
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def findings(cli, lab):
    report = json.loads(cli("check", lab.folder, "--json").stdout)
    return [f"{level}: {text}" for level in ("faults", "warnings") for text in report[level]]
