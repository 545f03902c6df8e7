"""The export under strict compilers: every shape, both languages, both precisions, two prefixes and a Cortex-M."""

import dataclasses
import re

import pytest
from compiled import AS_C, AS_CPP, STRICT, call, export
from seeded_policies import SHAPES, seeded

from benchmarks.export import CORTEX_M0, CORTEX_M4F, cortex_image
from dust_ros import Law

PRECISIONS = {"double": [], "float": ["-DDUST_FLOAT"]}
AWKWARD_TEXTS = [
    "a */ int broken( /* b",
    "/*/ x *\\\n/ y",
    "line\nbreak\r#error no\\",
    "what??/",
    "??) ???= \\u202e \\N{x}",
    "角度 µ°",
    "left\u202eright\u2066\u200b\x00\x1b\u2028\ud800x",
    "{{ 7 * 7 }} {% raw %} dust_policy_step %s",
    "*" * 130 + "/" * 130 + "?" * 130 + "/",
]


def stated_bytes(header, subject):
    in_double, in_float = re.search(rf"{subject} (\d+) bytes in double, and (\d+) in float", header).groups()
    return {"double": int(in_double), "float": int(in_float)}


def symbols(folder, file):
    """The kind and the size of each name that an object defines."""
    rows = [line.split() for line in call(folder, "nm", "--print-size", "--defined-only", file).splitlines()]
    return {row[3]: (row[2], int(row[1], 16)) for row in rows if len(row) == 4}


@pytest.mark.parametrize("name", SHAPES)
def test_every_shape_compiles_cleanly_and_needs_the_memory_that_it_states(name, tmp_path):
    header = export(tmp_path, *seeded(SHAPES[name]))
    for precision, flags in PRECISIONS.items():
        run_bytes = stated_bytes(header, "A run takes")[precision]
        check = f'#include "dust_policy.c"\nstatic_assert(sizeof(dust_policy_run) == {run_bytes}, "its size");\n'
        (tmp_path / "size.cpp").write_text(check)
        call(tmp_path, *AS_CPP, *flags, "-c", "size.cpp")

        call(tmp_path, *AS_C, *flags, "-c", "dust_policy.c")
        defined = symbols(tmp_path, "dust_policy.o")
        assert {kind.lower() for kind, _ in defined.values()} == {"t", "r"}  # code and constants
        table_bytes = sum(size for kind, size in defined.values() if kind.lower() == "r")
        assert table_bytes == stated_bytes(header, "tables take at most")[precision]


@pytest.mark.parametrize("name", ["everything", "smallest", "smallest tracker"])
def test_the_optimiser_finds_nothing_to_warn_of(name, tmp_path):
    export(tmp_path, *seeded(SHAPES[name]))
    call(tmp_path, *AS_C, "-O3", "-c", "dust_policy.c")
    call(tmp_path, *AS_CPP, "-O2", "-DDUST_FLOAT", "-c", "dust_policy.c")


def test_it_includes_and_calls_nothing_beyond_math(tmp_path):
    header = export(tmp_path, *seeded(SHAPES["everything"]))
    included = re.findall(r"#\s*include (.*)", header + (tmp_path / "dust_policy.c").read_text())
    assert included == ["<math.h>", '"dust_policy.h"']
    call(tmp_path, *AS_C, "-fno-stack-protector", "-c", "dust_policy.c")
    assert set(call(tmp_path, "nm", "--undefined-only", "dust_policy.o").split()) <= {"U", "floor", "sqrt"}


TWO_POLICIES = """
#include <cstdio>
#include "arm.h"
#include "arm_2.h"
#include "arm.h"

int main()
{
    static_assert(ARM_STATES == 3 && ARM_2_STATES == 2 && ARM_SET_POINTS == 2 && ARM_2_INPUTS == 1, "their own");
    const dust_real first_state[] = {%s};
    const dust_real second_state[] = {%s};
    dust_real first_command[ARM_INPUTS];
    dust_real second_command[ARM_2_INPUTS];
    arm_run first;
    arm_2_run second;
    arm_start(&first);
    arm_2_start(&second);
    const int first_status = arm_step(&first, first_state, arm_target, first_command);
    const int second_status = arm_2_step(&second, second_state, arm_2_target, second_command);
    std::printf("%%.17g %%.17g", first_command[0], second_command[0]);
    return first_status + second_status;
}
"""


def test_two_policies_in_c_link_into_one_cpp_program(tmp_path):
    starts = []
    commands = []
    for prefix, name in (("arm", "everything"), ("arm_2", "one set point")):
        project, policy = seeded(SHAPES[name])
        export(tmp_path, project, policy, prefix)
        assert "dust_policy" not in "".join(file.read_text().lower() for file in tmp_path.glob(f"{prefix}.[ch]"))
        call(tmp_path, *AS_C, "-c", f"{prefix}.c")
        start = policy.mean[0, : len(policy.states)]
        starts.append(", ".join(map(repr, start.tolist())))
        commands.append(Law(policy, project).step(start)[0])
    (tmp_path / "main.cpp").write_text(TWO_POLICIES % tuple(starts))
    call(tmp_path, "g++", *STRICT, "main.cpp", "arm.o", "arm_2.o", "-o", "both")
    assert list(map(float, call(tmp_path, "./both").split())) == pytest.approx(commands, rel=0, abs=1e-9)


def test_no_prefix_can_make_two_names_equal(tmp_path):
    header = export(tmp_path, *seeded(SHAPES["everything"]))
    code = re.sub(r"/\*.*?\*/", "", header + (tmp_path / "dust_policy.c").read_text(), flags=re.DOTALL)
    names = {re.sub("(?i)^dust_policy", "", name) for name in re.findall(r"\w+", code)}
    endings = {name for name in names if re.match("_[a-zA-Z]", name)}
    assert "_step" in endings
    assert [name for name in names for ending in endings if name != ending and name.endswith(ending)] == []


@pytest.mark.parametrize("text", AWKWARD_TEXTS, ids=range(len(AWKWARD_TEXTS)))
def test_names_stay_text(text, tmp_path):
    project, policy = seeded(SHAPES["smallest tracker"])
    plain = export(tmp_path, project, policy)

    changes = {"states.0.name": text, "states.0.unit": text, "inputs.0.name": f"2{text}", "inputs.0.position_of": text}
    project = project.updated(changes)
    certificate = dataclasses.replace(policy.certificate, guarantees=(text,), assumptions=(text,), warnings=(text,))
    policy = dataclasses.replace(
        policy, states=project.state_names, inputs=project.input_names, certificate=certificate
    )
    header = export(tmp_path, project, policy)

    words, code = header.split("*/", 1)
    assert code == plain.split("*/", 1)[1]
    assert all(line.startswith(" *") and line.isprintable() for line in words.split("\n")[1:-1])
    shown = re.sub(r"<U\+([0-9A-F]+)>", lambda match: chr(int(match[1], 16)), re.sub(r"\n \*| ", "", words))
    assert f"state[0]{text}:in{text}".replace(" ", "") in shown
    call(tmp_path, *AS_C, "-fsyntax-only", "dust_policy.c")


def test_fast_math_and_the_header_of_another_export_are_refused(tmp_path):
    other = export(tmp_path, *seeded(SHAPES["smallest"], seed=1))
    export(tmp_path, *seeded(SHAPES["smallest"]))
    assert "checks for NaN" in call(tmp_path, *AS_C, "-ffast-math", "-c", "dust_policy.c", must_pass=False)
    (tmp_path / "dust_policy.h").write_text(other)
    assert "different exports" in call(tmp_path, *AS_C, "-c", "dust_policy.c", must_pass=False)


@pytest.mark.parametrize("processor", [CORTEX_M4F, CORTEX_M0], ids=["M4F", "M0+"])
def test_a_cortex_m_needs_no_double_and_no_heap(processor, tmp_path):
    call(tmp_path, "arm-none-eabi-gcc", "--version")
    header = export(tmp_path, *seeded(SHAPES["everything"]))
    run_bytes = stated_bytes(header, "A run takes")
    for precision, flags in PRECISIONS.items():
        check = f"typedef char its_size[sizeof(dust_policy_run) == {run_bytes[precision]} ? 1 : -1];"
        (tmp_path / "size.c").write_text(f'#include "dust_policy.h"\n{check}\n')
        call(tmp_path, "arm-none-eabi-gcc", *processor, *flags, "-c", "size.c")

    image = cortex_image(tmp_path, *processor, *STRICT)
    assert "dust_policy_step" in image.symbols
    assert [name for name in image.symbols if re.search(r"^__aeabi_(d|\w*2d$)|alloc|sbrk", name)] == []
