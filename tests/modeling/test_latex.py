import re

import numpy as np
import pytest

import optmodel as om


def formula(item):
    text = item._repr_latex_()
    assert text.startswith(r"$\displaystyle ") and text.endswith("$")
    return text[len(r"$\displaystyle ") : -1]


def test_scalars():
    x, p = om.optimvar("x", 2), om.optimparam("rate", 2)
    assert formula((x[0] - 1) ** 2 - 2e-7 * x[1]) == r"\left(x_{0} - 1\right)^{2} - 2 \cdot 10^{-7}\,x_{1}"
    assert formula(x.sum() + 1 >= p) == r"x_{0} + x_{1} \ge \mathrm{rate} - 1"
    assert formula(x[0] <= np.inf) == r"x_{0} \le \infty"


def test_variables_and_parameters():
    x = om.optimvar("x", ["a", "b"], 3, lower_bound=0)
    assert r"x \in \mathbb{R}^{2 \times 3}" in formula(x) and r"0 \le x" in formula(x)
    assert "p_{1} & = 7" in formula(om.optimparam("p", [5, 7]))


def test_a_problem():
    x = om.optimvar("x", ["oil", "gas"], lower_bound=[0, -np.inf], upper_bound=om.optimparam("u", 4))
    text = formula(om.optimproblem(objective=x @ x, objective_sense="max", constraints={"cap": 2 * x <= 1}))
    assert r"\textbf{maximize} & x_{\mathrm{oil}}^{2} + x_{\mathrm{gas}}^{2}" in text
    assert r"\mathrm{cap}_{\mathrm{gas}} & 2\,x_{\mathrm{gas}} \le 1" in text
    assert r"0 \le x_{\mathrm{oil}} \le u" in text and r"& x_{\mathrm{gas}} \le u" in text


def test_large_models_are_shortened():
    x = om.optimvar("x", 100_000, lower_bound=np.arange(100_000))
    constraints = {"order": x[:-1] <= x[1:]} | {f"c{k}": x[k] <= 1 for k in range(500)}
    text = formula(om.optimproblem(objective=x @ x, constraints=constraints))
    assert len(text) < 3000 and "(99,994 more)" in text and "(489 more)" in text


@pytest.mark.parametrize("name", ["a_b", "50%", "$x$", r"\input{f}", "}{", "a&b#c^d~", "<script>", "a\n\nb"])
def test_names_stay_text(name):
    x = om.optimvar(name, [name], lower_bound=0)
    text = formula(om.optimproblem(objective=x.sum(), constraints={name: x <= 1}, description=name))
    plain = formula(
        om.optimproblem(
            objective=(y := om.optimvar("nn", ["nn"], lower_bound=0)).sum(),
            constraints={"nn": y <= 1},
            description="nn",
        )
    )
    unescaped = re.sub(r"\\[_%$#&{} ]", "", text)
    for special in "_%$#&^~\n":
        assert unescaped.count(special) == plain.count(special)
    assert unescaped.count("{") == unescaped.count("}")
    assert r"\input" not in text and "<s" not in text


def test_a_long_objective_is_broken_into_lines_between_its_terms():
    names = [
        f"output_of_the_plant_in_{town}" for town in ("Aberdeen", "Bristol", "Cardiff", "Dundee", "Exeter")
    ]
    total = sum(om.optimvar(name) for name in names)
    for text in (total._repr_latex_(), om.optimproblem(objective=total)._repr_latex_()):
        assert [line.count("plant") for line in text.split(r" \\ ")] == [2, 2, 1]
