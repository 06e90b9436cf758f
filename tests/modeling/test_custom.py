"""All that a rule written in Pyomo says is honoured, or refused by name."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from own_variables import KINDS, case_with_own_variables
from pyomo.gdp import Disjunct, Disjunction
from reference import SOLVERS, small_shop

import assortopt as ao
from assortopt.backends.registry import find_solver
from assortopt.modeling.model import instance_of
from assortopt.simulation.study import revenue_of_run, season_jobs
from assortopt.testing import check_family, check_oracle

may_be_empty = pytest.mark.filterwarnings("ignore:the family allows only the empty")


def put(x, **components):
    for name, component in components.items():
        x.parent_block().add_component(name, component)
    return x.parent_block()


def booleans(x):
    on = put(x, on=pyo.BooleanVar(x.index_set())).on
    for product in x:
        on[product].associate_binary_var(x[product])
    return on


def in_a_sub_block(x):
    inner = put(x, inner=pyo.Block()).inner
    inner.apart = pyo.Constraint(expr=x["a"] + x["b"] <= 1)
    inner.off = pyo.Constraint(expr=x["c"] == 0)
    inner.off.deactivate()


def negation_inside_and_outside_a_disjunct(x):
    on, block = booleans(x), put(x, first=Disjunct(), second=Disjunct())
    block.first.no_a = pyo.LogicalConstraint(expr=~on["a"])
    block.second.no_b = pyo.Constraint(expr=x["b"] == 0)
    block.later = pyo.Block()
    block.later.rule = pyo.LogicalConstraint(expr=~on["a"] | on["c"])
    return Disjunction(expr=[block.first, block.second])


def fixed_indicator(x):
    choice = put(x, choice=Disjunction(expr=[[x["a"] == 0], [x["b"] == 0]])).choice
    choice.disjuncts[1].indicator_var.fix(True)


def between_variable_limits(x):
    y = put(x, y=pyo.Var(domain=pyo.Binary)).y
    return pyo.inequality(2 * y, x["a"] + x["b"] + x["c"], 3 * y)


def piecewise(x):
    block = put(x, size=pyo.Var(bounds=(0, 4)), cost=pyo.Var(bounds=(0, 1)))
    block.curve = pyo.Piecewise(
        block.cost,
        block.size,
        pw_pts=[0, 2, 4],
        f_rule=[0, 2, 0],
        pw_constr_type="EQ",
        pw_repn="INC",
    )
    return block.size == sum(x.values())


@pytest.mark.parametrize(
    ("rule", "allows"),
    [
        (lambda x: x["a"].fix(0), lambda s: "a" not in s),
        (lambda x: [x["a"].fix(1), sum(x.values()) <= 2], lambda s: "a" in s and len(s) <= 2),
        (lambda x: [x["a"].setub(0.5), x["b"].setlb(1)], lambda s: "a" not in s and "b" in s),
        (lambda x: setattr(x["a"], "domain", pyo.Set(initialize=[1, 7])), lambda s: "a" in s),
        (lambda x: booleans(x)["a"].fix(False), lambda s: "a" not in s),
        (lambda x: pyo.Constraint(expr=x["a"] <= x["b"]), lambda s: "a" not in s or "b" in s),
        (lambda x: pyo.implies(x["a"], x["b"]), lambda s: "a" not in s or "b" in s),
        (lambda x: x["a"] + x["b"] <= 1e12 * x["c"], lambda s: "c" in s or not s & {"a", "b"}),
        (in_a_sub_block, lambda s: not s >= {"a", "b"}),
        (fixed_indicator, lambda s: "b" not in s),
        (between_variable_limits, lambda s: len(s - {"d"}) != 1),
        (piecewise, lambda s: len(s) != 2),
        (
            negation_inside_and_outside_a_disjunct,
            lambda s: "a" not in s or ("c" in s and "b" not in s),
        ),
    ],
)
def test_all_that_a_rule_says_counts(rule, allows):
    check_family(ao.Custom(rule), "abcd", allows)


def other_model():
    other = pyo.ConcreteModel()
    other.open, other.flag = pyo.Var(domain=pyo.Binary), pyo.BooleanVar()
    other.limit = pyo.Constraint(expr=other.open <= 0)
    return other


OTHER = other_model()


def huge_m_on_a_free_variable(x):
    block = put(x, y=pyo.Var(), z=pyo.Var(domain=pyo.Binary))
    return block.y <= 1e12 * block.z + x["a"]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda x: put(x, aim=pyo.Objective(expr=x["a"])), "'aim' is of the kind Objective"),
        (lambda x: put(x, one=pyo.SOSConstraint(var=x, sos=1)), "'one' is of the kind SOS"),
        (lambda x: put(x, dual=pyo.Suffix()), "'dual' is of the kind Suffix"),
        (lambda x: put(x, lone=Disjunct()), "'lone' is in no active Disjunction"),
        (lambda x: put(x, y=pyo.Var(domain=pyo.Set(initialize=[0, 2, 5]))), "domain of 'y'"),
        (lambda x: put(x, y=pyo.Var(domain=pyo.Integers, bounds=(0.2, 0.8))), "'y' has no value"),
        (lambda x: Disjunction(expr=[[put(x, y=pyo.Var()).y <= 0], [x["a"] == 0]]), "bounded"),
        (lambda x: Disjunction(expr=[[x["a"] * x["b"] == 0], [x["c"] == 0]]), "not linear"),
        (lambda x: pyo.lor(x["a"], x["b"]), r"x\['a'\] \+ x\['b'\] >= 1"),
        (lambda x: (x["a"] == 1).implies(x["b"] == 1), "is used as true or false"),
        (lambda x: pyo.implies(x["a"], x["b"] + x["c"]), "is used as true or false"),
        (lambda x: x["a"].set_value(0), r"write x\[a\].fix\(0\)"),
        (lambda x: x["a"].fix(), "fixed, but has no value"),
        (lambda x: x["a"] <= OTHER.open, "uses the variable 'open'"),
        (lambda x: booleans(x)["a"].implies(OTHER.flag), "'flag' is not on x.parent_block"),
        (lambda x: OTHER.limit, "'limit' belongs to another Pyomo model"),
        (huge_m_on_a_free_variable, "'y', 'z' has coefficients more than"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(rule, message):
    with pytest.raises(ao.InputError, match=f"^Custom rule '.*{message}"):
        ao.Model(dict.fromkeys("abcd", 1), family=ao.Custom(rule))


@may_be_empty
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_a_set_is_allowed_if_some_values_of_the_own_variables_meet_the_rule(kind, seed):
    rule, allows = kind(np.random.default_rng(seed), 6)
    check_family(ao.Custom(rule), range(6), allows)


@may_be_empty
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(12))
def test_random_rules_with_own_variables_agree_with_enumeration(seed, solver):
    case = case_with_own_variables(seed, segments=1 + seed // 6)
    plan = case.model.solve(solver)
    assert plan.status == "optimal"
    case.check(plan)


@pytest.mark.parametrize("oracle", ["milp", "enumeration", "local-search"])
def test_the_oracles_for_own_variables_keep_their_contract(oracle):
    models = [case_with_own_variables(seed, 1 + seed % 2, 5).model for seed in (0, 1, 4)]
    assert check_oracle(oracle, models) == 8 * len(models)


def none_or_both(x):
    """The tee and the cap come together, and never with the hoodie."""
    both = put(x, both=pyo.Var(domain=pyo.Binary)).both
    return [x["tee"] + x["cap"] == 2 * both, x["hoodie"] + both <= 1, sum(x.values()) <= 2]


LISTED = [{"tee", "cap"}, {"hoodie"}]
ALLOWED = [set(), *LISTED]


def test_rows_on_products_alone_stay_apart_from_those_with_own_variables():
    rules = instance_of(small_shop(family=ao.Custom(none_or_both))).rules
    assert rules.rows.matrix.toarray().tolist() == [[1, 1, 1]]
    assert (rules.linear, rules.lifted.rows.matrix.shape[1]) == (False, 4)


def test_own_variables_work_in_a_block():
    def profit(family):
        host = pyo.ConcreteModel()
        host.buy = pyo.Var(bounds=(0, None))
        host.shop = small_shop(family=family).block(capacity={"cotton": host.buy})
        host.profit = pyo.Objective(expr=host.shop.revenue - 4 * host.buy, sense=pyo.maximize)
        return ao.solve_pyomo(host).objective

    assert profit(ao.Custom(none_or_both)) == pytest.approx(profit(ao.Listed(LISTED)))


@pytest.mark.parametrize("policy", [ao.Thompson(), ao.UCB(3), ao.ExploreThenCommit()])
def test_a_shop_stores_own_variables_and_its_policy_keeps_to_them(policy, tmp_path):
    model = small_shop(family=ao.Custom(none_or_both), horizon=30)
    ao.Shop.create(tmp_path / "shop.db", model, policy, seed=0).close()
    with ao.Shop.open(tmp_path / "shop.db") as shop:
        offers = []
        for _ in range(20):
            offers.append(shop.offer())
            shop.record(offers[-1], min(offers[-1].products, default=None))
    assert all(offer.products in ALLOWED for offer in offers)
    assert any(offer.products for offer in offers)
    ao.Shop.open(tmp_path / "shop.db", family=model.family).close()
    with pytest.raises(ao.InputError, match="not the one"):
        ao.Shop.open(tmp_path / "shop.db", family=ao.Cardinality(2))


def test_a_shop_of_version_2_opens_with_its_rule(tmp_path):
    """It has sold a cap and a hoodie under `none_or_both`."""
    with ao.Shop.open(
        shutil.copy(Path(__file__).parents[1] / "stored/shop-2.db", tmp_path)
    ) as shop:
        assert shop.status().revenue == 60
        shop.restock({"cotton": 1})
        assert all(shop.offer().products in ALLOWED for _ in range(10))


def test_a_checkpoint_tells_rules_apart_by_their_own_variables():
    def keys(step):
        rule = ao.Custom(
            lambda x: sum(x.values()) == step * put(x, y=pyo.Var(domain=pyo.Integers)).y
        )
        return set(season_jobs(revenue_of_run, small_shop(family=rule), ao.Thompson(), 0, 1, 1.0))

    assert keys(2) == keys(2) != keys(3)


def settings():
    host = pyo.ConcreteModel()
    host.slots = pyo.Param(initialize=1, mutable=True)
    host.width = pyo.Param(["tee", "hoodie", "cap"], initialize=1, mutable=True)
    host.open = pyo.Var(initialize=1)
    host.open.fix()
    host.room = pyo.Expression(expr=1)
    return host


@pytest.mark.parametrize(
    ("rule", "change", "name"),
    [
        (lambda m, x: sum(x.values()) <= m.slots, lambda m: m.slots.set_value(3), "slots"),
        (lambda m, x: x["cap"].setub(m.slots), lambda m: m.slots.set_value(0), "slots"),
        (lambda m, x: sum(x.values()) <= m.open, lambda m: m.open.fix(2), "open"),
        (lambda m, x: sum(x.values()) <= m.open, lambda m: m.open.unfix(), "open"),
        (lambda m, x: sum(x.values()) <= m.room, lambda m: m.room.set_value(2), "room"),
        (
            lambda m, x: sum(m.width[p] * x[p] for p in x) <= 2,
            lambda m: m.width["cap"].set_value(2),
            r"width\[cap\]",
        ),
        (
            lambda m, x: sum(x.values()) <= put(x, y=pyo.Var(bounds=(0, m.slots))).y,
            lambda m: m.slots.set_value(3),
            "slots",
        ),
        (
            lambda m, x: Disjunction(expr=[[sum(x.values()) <= m.slots], [x["hoodie"] == 0]]),
            lambda m: m.slots.set_value(3),
            "slots",
        ),
    ],
)
def test_a_value_that_has_changed_since_a_rule_read_it_is_named(rule, change, name):
    host = settings()
    model = small_shop(family=ao.Custom(lambda x: rule(host, x)))
    host.shop = model.block()
    host.profit = pyo.Objective(expr=host.shop.revenue, sense=pyo.maximize)
    ao.solve_pyomo(host)
    seller, clone = ao.Thompson().start(model), host.clone()
    stale = pytest.raises(ao.InputError, match=f"read '{name}' as 1")
    change(clone)
    with stale:
        ao.solve_pyomo(clone)
    ao.solve_pyomo(host)
    change(host)
    for use in (
        model.solve,
        model.block,
        model.replace(horizon=5).solve,
        seller.offer,
        lambda: ao.solve_pyomo(host),
        lambda: ao.plan_from(host.shop),
        lambda: ao.simulate(model, ao.Thompson()),
    ):
        with stale:
            use()


def test_a_rule_that_is_read_again_has_the_new_value():
    host = settings()
    model = small_shop(family=ao.Custom(lambda x: sum(x.values()) <= host.slots))
    host.slots = 2
    expected = small_shop(family=ao.Cardinality(2)).solve().revenue
    assert model.replace(family=model.family).solve().revenue == pytest.approx(expected)


def test_a_count_under_a_switch_has_the_relaxation_of_a_row_for_each_product():
    def one_brand(x):
        carried = put(x, carried=pyo.Var([0, 1], domain=pyo.Binary)).carried
        yield carried[0] + carried[1] <= 1
        yield from (x[b] + x[b + 2] + x[b + 4] <= 3 * carried[b] for b in (0, 1))

    rules = instance_of(ao.Model(np.ones(6), family=ao.Custom(one_brand))).rules
    program = rules.formulation.program(np.array([1.0, 1, 0, 0, 0, 0]), np.ones(6, dtype=bool))
    relaxed = find_solver("highs").solve(replace(program, integer=None))
    assert program.objective @ relaxed.values == pytest.approx(1)
