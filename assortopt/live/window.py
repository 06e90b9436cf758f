"""What a shop shows. The caller who finds a plan due makes it; the others go on with the last."""

import time
from contextlib import ExitStack
from dataclasses import dataclass

from assortopt.arrays import Floats, Ints, Mask
from assortopt.live import archive, database
from assortopt.live.books import Books
from assortopt.live.ledger import Ledger
from assortopt.live.setup import Setup
from assortopt.live.stored_plan import Moment, StoredPlan
from assortopt.live.tally import Tally
from assortopt.policies.explore_then_commit import ExploreThenCommit
from assortopt.policies.policy import Policy, decide
from assortopt.policies.schedule import carry_on
from assortopt.policies.state import State
from assortopt.policies.thompson import Thompson
from assortopt.policies.ucb import UCB

#: Seconds before a caller who found someone else planning asks again.
PATIENCE = 0.02
# Fewer new events than this are quicker to read again than the tally is to write.
_EVENTS_A_TALLY = 200


@dataclass(frozen=True, eq=False)
class Task:
    """A copy of all that a plan is made from, so that the shop may move on meanwhile."""

    setup: Setup
    books: Books
    last: StoredPlan | None
    memory_serial: int


class _View:
    """The shop as its policy sees it. The `State` is kept for what the policy derives from it."""

    def __init__(self) -> None:
        self._setup: Setup | None = None

    def state(self, setup: Setup, books: Books) -> State:
        if setup is not self._setup:
            self._setup = setup
            self._state = State(setup.model, (setup.seed,), setup.policy._era_length)
        present = setup.register.resources.present
        capacity, remaining = books.capacity[present], books.stock.remaining[present]
        self._state.revise(books.counts.horizon, capacity, remaining)
        _bring_forward(self._state, books)
        return self._state


def _bring_forward(state: State, books: Books) -> None:
    """Give the state what changes with every customer."""
    state.customers, state.answered = books.counts.customers, books.counts.answered
    state.stock.remaining = books.register.resources.by_position(books.stock.remaining)
    state.sold = books.register.products.by_position(books.sold)


class Window:
    """`make_plan` is called outside a transaction, with the claim; all else inside one."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._selling, self._planning = ledger, _View(), _View()
        self._plan: StoredPlan | None = None
        self._memory: dict[str, Floats] = {}
        self._plan_serial = self._memory_serial = 0
        #: The state for serving, with the plan and the available products that it was made for.
        self._served: tuple[State, StoredPlan, Mask, int] | None = None
        self._next_claim = 0.0

    @property
    def plan(self) -> StoredPlan | None:
        ledger = self._ledger
        if ledger.serials.get("plan", 0) != self._plan_serial:
            with database.decoding(ledger.path):
                if ledger.serials["memory"] != self._memory_serial:
                    self._memory = archive.unpack(ledger.part("memory")[1])
                    self._memory_serial = ledger.serials["memory"]
                self._plan = StoredPlan.unpack(ledger.part("plan")[1], self._memory)
                self._plan_serial = ledger.serials["plan"]
        return self._plan

    def claim(self, until: ExitStack) -> Task | None:
        """The task of planning, if a plan is due and nobody else is making it."""
        ledger, last = self._ledger, self.plan
        books = ledger.books
        if last is not None and not last.is_due(books.counts):
            return None
        if time.monotonic() < self._next_claim:
            return None
        with ExitStack() as attempt:
            if not attempt.enter_context(ledger.handle.claim_to_plan()):
                self._next_claim = time.monotonic() + PATIENCE
                return None
            until.enter_context(attempt.pop_all())
        return Task(ledger.setup, books.copy(), last, self._memory_serial)

    def next_assortment(self, audience: int) -> Ints:
        """For the audience at this position, by the register's numbers. There must be a plan."""
        setup, books = self._ledger.setup, self._ledger.books
        state = self._state_for_serving(setup, books)
        numbers = setup.register.products.present[setup.policy._assortment(state, audience)]
        numbers.sort()
        return numbers

    def _state_for_serving(self, setup: Setup, books: Books) -> State:
        """Its decision is the last plan, less what has run out."""
        plan, counts, available = self.plan, books.counts, books.stock.available
        assert plan is not None
        if self._served is not None:
            state, served, served_available, revisions = self._served
            if served is plan and served_available is available and revisions == counts.revisions:
                _bring_forward(state, books)
                return state
        state = self._selling.state(setup, books)
        decision = plan.under(setup, counts.revisions, state.stock.available)
        if plan.is_due(counts):
            decision = decision.restricted(state.stock.available, state.rules)
        state.decision, self._served = decision, (state, plan, available, counts.revisions)
        return state

    def make_plan(self, task: Task) -> None:
        setup, counts, last, ledger = task.setup, task.books.counts, task.last, self._ledger
        state = self._planning.state(setup, task.books)
        state.decision, state.disturbed = None, False
        if last is not None:
            state.decision = last.under(setup, counts.revisions, state.stock.available)
            state.disturbed = last.moment.shortages != counts.shortages
        tally = self._recall(state, task) if _learns_now(setup.policy, state) else None

        decision = decide(setup.policy, state)
        state.histories.clear()
        plan = StoredPlan.of(decision, setup, Moment.of(setup, counts))
        parts = {"plan": plan.pack()} | ({} if tally is None else {"tally": tally.pack()})
        same_memory = last is not None and decision.memory is last.decision.memory
        if not same_memory:
            parts["memory"] = archive.pack(**decision.memory)
        with ledger.transaction():
            if same_memory and ledger.serials["memory"] != task.memory_serial:
                return  # Someone else has planned meanwhile, and afresh.
            for name, content in parts.items():
                ledger.write_part(name, content)
        self._next_claim = 0.0

    def _recall(self, state: State, task: Task) -> Tally | None:
        """Give the state all that customers have chosen. Returns the tally if it is to be saved."""
        ledger, counts, register = self._ledger, task.books.counts, task.setup.register
        era = state.era_length
        with ledger.reading():
            content = ledger.part("tally")[1]
        with database.decoding(ledger.path):
            stored = Tally.unpack(content) if content else None
        if stored is None or stored.era_length != era or stored.events > counts.events:
            stored = Tally.empty(era)
        tally = stored.including(ledger.answers(stored.events, counts.events), counts.events)

        audiences, count = state.instance.audiences, len(state.instance.products)
        shares = None if audiences is None else audiences.arrivals.mean(axis=0)
        state.histories = tally.histories(register, shares)
        state.chosen = sum((one.chosen(count) for one in state.histories.values()), 0 * state.sold)
        return tally if counts.events - stored.events >= _EVENTS_A_TALLY else None


def _learns_now(policy: Policy, state: State) -> bool:
    """Whether its next decision reads the history, which takes time to gather."""
    if isinstance(policy, Thompson):
        return carry_on(state) is None
    return isinstance(policy, UCB | ExploreThenCommit)
