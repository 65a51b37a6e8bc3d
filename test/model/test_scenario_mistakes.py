"""A wrong scenario gets one message with the file, the key and the cause."""

import random
from pathlib import Path

import pytest

from clfcbf_ros import ScenarioError, load_scenario, parse_scenario
from clfcbf_ros.model.checks import MAX_DIMENSION
from clfcbf_ros.model.files import yaml_text
from clfcbf_ros.model.scenario import MAX_OBSTACLES

PLANT = "plant: {type: driftless, g: [[1, 0], [0, 1]]}\n"
DISC = "{center: [3, 0], radius: 1}"


def lti(A, B, more=""):
    return f"plant: {{type: lti, A: {A}, B: {B}{more}}}\n"


def obstacle(keys):
    return f"{PLANT}obstacles: [{DISC}, {{{keys}}}]"


# The text, the key that the message names, and words of its cause.
MISTAKES = [
    ("# nothing\n", "", "is empty"),
    ("[1, 2]", "", "must be a mapping"),
    ("goal: [0, 0]", "plant", "is missing"),
    (f"{PLANT}---\n{PLANT}", "", "2 YAML documents"),
    (f"version: 2\nfuture: 1\n{PLANT}", "version", "reads version 1"),
    (f"{PLANT}obstacle: []", "obstacle", "did you mean 'obstacles'"),
    (f"{PLANT}gains: {{Alpha: 1}}", "gains.Alpha", "did you mean 'alpha'"),
    (f"{PLANT}gains: {{zzz: 1}}", "gains.zzz", "choose from p, gamma, alpha"),
    (f"{PLANT}dt: 0.1", "dt", "belongs under simulation"),
    ("plant:\n  type: driftless\n  g: [[1]]\n  goal: [1]", "plant.goal", "at the top level"),
    (f"{PLANT}goal: [0, 0]\ngoal: [1, 1]", "goal", "duplicate key; keep one (line 3)"),
    (obstacle("center: [0, 3], radius: 1, radius: 2"), "obstacles[1].radius", "duplicate"),
    ("plant: {typ: lti}", "plant.typ", "did you mean 'type'"),
    ("plant: {g: [[1]]}", "plant.type", "is missing; choose from lti"),
    ("plant: {type: driftles}", "plant.type", "did you mean 'driftless'"),
    ("plant: {type: driftless, A: [[1]]}", "plant.A", "goes with type lti"),
    ("plant: {type: driftless, g: [[1], [1]]}", "plant.g", "full row rank"),
    ("plant: {type: driftless, model: os.system}", "plant.model", "unknown model"),
    ("plant: {type: driftless, model: vortex}", "plant.model", "has drift"),
    (lti("[[1, 0], [0]]", "[[1], [1]]"), "plant.A", "ragged"),
    (lti("[[1, 0]]", "[[1]]"), "plant.A", "square"),
    (lti("[[-1, 0], [0, -1]]", "[0, 1]"), "plant.B", "list of rows"),
    (lti("[[-1, 0], [0, -1]]", "[[1]]"), "plant.B", "sizes differ"),
    (lti("[[1, 0], [0, -1]]", "[[0], [1]]"), "plant", "cannot be stabilized"),
    (lti("[[-1, 0], [0, -1]]", "[[0], [1]]") + "goal: [1, 0]", "goal", "cannot be held"),
    (lti("[[.nan]]", "[[1]]"), "plant.A", "finite"),
    (lti("[[-1]]", "[[1]]", ", stabilize: maybe"), "plant.stabilize", "true or false"),
    (lti("[[-1]]", "[[1]]", ", stop_input: hodl"), "plant.stop_input", "did you mean 'hold'"),
    (
        lti("[[-1]]", "[[1]]", ", input_limits: {lower: [2], upper: [1]}"),
        "plant.input_limits.lower",
        "leaves no input",
    ),
    (f"{PLANT}start: [1, 2, 3]", "start", "has 3 entries, but the dimension needs 2"),
    (f"{PLANT}start: [9 -1]", "start[0]", "put commas between"),
    (f"{PLANT}start: (9, -1)", "start", "like [1, 2]"),
    (f"{PLANT}start: [true, 0]", "start[0]", "must be a number, not 'true'"),
    (f"{PLANT}start: [1e999, 0]", "start", "finite"),
    (f"{PLANT}clf: {{hessian: [[1, 0.5], [0, 1]]}}", "clf.hessian", "not symmetric"),
    (f"{PLANT}clf: {{hessian: [[1, 2], [2, 1]]}}", "clf.hessian", "not positive definite"),
    (f"{PLANT}clf: {{hessian: [[1]]}}", "clf.hessian", "needs 2 x 2"),
    (f"{PLANT}gains: {{alpha: -1}}", "gains.alpha", "must be positive"),
    (f"{PLANT}gains: {{alpha: 0,5}}", "gains.5", "decimal point"),
    (f"{PLANT}gains:\n  alpha: 0,5", "gains.alpha", "has a comma"),
    (f"{PLANT}gains:\n  alpha:", "gains.alpha", "an empty value"),
    (f"{PLANT}gains: {{alpha:5}}", "gains.alpha:5", "space after the colon"),
    (f"{PLANT}shape: {{margin: 0.9}}", "shape.margin", "between 1 and"),
    (f"{PLANT}simulation: {{dt: 10 ms}}", "simulation.dt", "must be a number"),
    (f"{PLANT}simulation: {{dt: 1e-9}}", "simulation.duration", "over the limit"),
    (f"{PLANT}obstacles: {DISC}", "obstacles", "must be a list"),
    (obstacle("center: [0.5, 0], radius: 1, name: rock"), "goal", "inside obstacle 'rock'"),
    (obstacle("centre: [0, 3], radius: 1"), "obstacles[1].centre", "did you mean 'center'"),
    (obstacle("center: [0, 3, 0], radius: 1"), "obstacles[1].center", "has 3 entries"),
    (obstacle("center: [0, 3]"), "obstacles[1]", "needs one of radius"),
    (obstacle("center: [0, 3], radius: 1, semi_axes: [1, 1]"), "obstacles[1]", "radius and semi"),
    (obstacle("center: [0, 3], semi_axes: [1, 0]"), "obstacles[1].semi_axes", "positive"),
    (obstacle("center: [0, 3], radius: 1, angle_deg: 5"), "obstacles[1].angle_deg", "semi_axes"),
    (obstacle("center: [0, 3], radius: 1, name: obstacle_0"), "obstacles", "duplicate name"),
    (obstacle(r'center: [0, 3], radius: 1, name: "\e[2J"'), "obstacles[1].name", "plain text"),
    (f"{PLANT}goal: !!python/name:os.getcwd ''", "goal", "tag"),
    (f"{PLANT}goal: &a [*a]", "goal[0]", "alias"),
    ("plant:\n\ttype: lti", "", "not a tab"),
    (f"```yaml\n{PLANT}```", "", "Markdown fence"),
    (f"{PLANT}goal:[0, 0]\nstart: [1, 1]", "", "space after the colon"),
    (f"{PLANT}goal: [0, 0\nstart: [1, 1]", "", "from line 2"),
    (f"{PLANT}\0\0", "", "is not text"),
]


@pytest.mark.parametrize(("text", "key", "cause"), MISTAKES, ids=[m[2] for m in MISTAKES])
def test_a_mistake_is_named(text, key, cause, tmp_path):
    path = tmp_path / "world.yaml"
    path.write_text(text)
    with pytest.raises(ScenarioError) as caught:
        load_scenario(path)
    assert caught.value.key == key
    assert cause in caught.value.cause
    assert str(caught.value).startswith(f"{path}: {key}")
    assert str(caught.value).isprintable()


def test_a_name_in_a_legacy_code_page_is_refused_rather_than_guessed(tmp_path):
    path = tmp_path / "world.yaml"
    path.write_bytes(obstacle("center: [0, 3], radius: 1, name: café").encode("cp1252"))
    with pytest.raises(ScenarioError, match=r"obstacles\[1\].name: .* UTF-8 \(line 2\)"):
        load_scenario(path)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("simulation1", "did you mean 'simulation_1'"),
        ("nowhere/world.yaml", "no such file"),
        (Path(__file__).parent, "cannot be read"),
        ("", "no scenario given"),
        ("a\0b", "no such file"),
        ("a" * 5000, "no such file"),
    ],
    ids=range(6),
)
def test_a_wrong_source_is_named(source, cause):
    with pytest.raises(ScenarioError, match=cause):
        load_scenario(source)


def _alias_bomb():
    levels = (f"k{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]" for i in range(12))
    return "\n".join(["k0: &a0 [1, 1]", *levels])


OVER_LIMITS = {
    "size": lambda: PLANT + "#" * yaml_text.MAX_BYTES,
    "nesting": lambda: "plant: " + "[" * 1_000_000,
    "aliases": _alias_bomb,
    "values": lambda: f"{PLANT}start: [&long {'0' * 100_000}{', *long' * 1000}]",
    "dimension": lambda: lti([[0] * (MAX_DIMENSION + 1)] * (MAX_DIMENSION + 1), [[1]]),
    "obstacles": lambda: f"{PLANT}obstacles: [&o {DISC}{', *o' * MAX_OBSTACLES}]",
}


@pytest.mark.parametrize("limit", OVER_LIMITS)
def test_a_file_over_a_limit_is_refused(limit):
    with pytest.raises(ScenarioError, match="limit") as caught:
        parse_scenario(OVER_LIMITS[limit]())
    assert limit in str(caught.value)


def test_a_huge_file_is_refused_without_being_read(tmp_path):
    with (tmp_path / "huge.yaml").open("wb") as file:
        file.truncate(2**36)
    with pytest.raises(ScenarioError, match="size limit"):
        load_scenario(file.name)


def test_a_damaged_file_is_read_or_refused_but_never_crashes():
    clean = Path(__file__).with_name("version_1.yaml").read_bytes()
    pieces = [b"", *(bytes([c]) for c in b"[]{}:,-&*!|>?'\"\n\t 0e.\xff"), b"1e308", b"<<", b"~"]
    rng = random.Random(0)
    refused = 0
    for _ in range(1500):
        data = bytearray(clean)
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(data))
            data[at : at + rng.randint(0, 3)] = rng.choice(pieces)
        try:
            parse_scenario(yaml_text.decode(bytes(data)))
        except ScenarioError:
            refused += 1
    assert 500 < refused < 1500
