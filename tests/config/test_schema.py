"""The JSON Schema and the input reference follow the reader."""

import re
from pathlib import Path

import jsonschema
import pytest
import yaml

from sgdg_mpi.config import document, dump_problem, json_schema, names, output_rules, rules, text
from sgdg_mpi.config.schema import MOST_PATCHES, dotted_keys
from sgdg_mpi.formulas import parser, switches, tokens
from sgdg_mpi.formulas.functions import FUNCTIONS

ROOT = Path(__file__).parents[2]
REFERENCE = (ROOT / "docs" / "input.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def validator():
    jsonschema.Draft202012Validator.check_schema(json_schema())
    return jsonschema.Draft202012Validator(json_schema())


def test_the_schema_takes_the_shipped_and_the_resolved_inputs(validator, read, landau):
    shipped = [path.read_text(encoding="utf-8") for path in (ROOT / "inputs").glob("*.yaml")]
    for content in [landau, dump_problem(read(landau)), *shipped]:
        validator.validate(yaml.safe_load(content))


@pytest.mark.parametrize(
    "change",
    [
        {"flx": "upwind"},
        {"flux": "central"},
        {"grid": {"degree": 6, "level": 1}},
        {"grid": {"level": -1}},
        {"time": {"end": 1, "step": 0}},
        {"domain": {"x": {"range": [0]}}},
        {"domain": {"x": {"range": [0, 1], "boundary": {"flux": 1}}}},
    ],
)
def test_the_schema_refuses_what_the_reader_does(validator, refusal, flow, change):
    assert refusal(flow | change)
    assert not validator.is_valid(flow | change)


def test_the_reference_has_a_row_for_every_key_and_for_no_other():
    tables = REFERENCE.split("## Keys")[1].split("\n## ")[0]
    tables = re.sub(r"\| Value of .*?\n\n", "", tables, flags=re.DOTALL)
    cells = re.findall(r"^\| (`.*?) \|", tables, re.MULTILINE)
    listed = {
        re.sub("AXIS|NAME", "*", key) for cell in cells for key in re.findall("`(.*?)`", cell)
    }
    assert listed == set(dotted_keys())


def test_the_reference_names_every_function_and_limit():
    assert {*FUNCTIONS, *parser.ALIASES} <= set(re.findall(r"`(\w+)", REFERENCE))
    stated = re.findall(r"\| ([\d,]+)\b", REFERENCE.split("## Limits")[1])
    assert [int(number.replace(",", "")) for number in stated] == [
        *(text.MAX_BYTES, document.MAX_NESTING, document.MAX_VALUES),
        *(tokens.MAX_LENGTH, parser.MAX_NESTING, parser.MAX_DEPTH),
        *(names.MAX_CONSTANTS, rules.MAX_SPECIES, MOST_PATCHES),
        *output_rules.MAX_OUTPUTS.values(),
        output_rules.MAX_FIELD_POINTS,
        *(switches.MAX_SWITCHES, names.MAX_NAME),
    ]


def test_the_examples_of_the_reference_are_good_input(read):
    examples = re.findall(r"```yaml\n(.*?)```", REFERENCE, re.DOTALL)
    assert [read(example).model for example in examples] == [
        "transport",
        "vlasov",
        "transport",
        "vlasov",
        "vlasov",
        "transport",
        "vlasov",
        "vlasov",
        "vlasov",
    ]
