"""`assortopt shop`: a live shop from the command line. Every command prints JSON."""

import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

import assortopt as ao
from assortopt.cli import options
from assortopt.errors import InputError, quote

shop_argument = click.argument("path", metavar="SHOP", type=options.FILE)


@click.group()
def shop() -> None:
    """Sell for real, with the policy's state in one file.

    Exit code 3 means that a product was sold out, or that the horizon is reached.
    """


@shop.command()
@shop_argument
@options.model_flags
@click.option(
    "--policy", type=click.Choice(options.POLICIES), default="thompson", show_default=True
)
@click.option("--seed", type=int, help="Makes the offers repeatable.")
@click.option(
    "--expire-after",
    default=1800.0,
    show_default=True,
    metavar="SECONDS",
    help="Then an open offer counts as no purchase.",
)
def create(path: Path, policy: str, seed: int | None, expire_after: float, **flags: Any) -> None:
    """Make a new shop from a model, as for `plan`. Only follow-plan uses its weights."""
    model = options.model_from_flags(**flags)
    chosen = options.policy_named(policy, model, flags["weight_range"])
    with ao.Shop.create(path, model, chosen, seed, expire_after=expire_after) as created:
        _print_status(created)


@shop.command()
@shop_argument
def offer(path: Path) -> None:
    """Make the next customer an offer."""
    with ao.Shop.open(path) as opened:
        made = opened.offer()
    click.echo(json.dumps({"id": made.id, "products": sorted(made.products, key=str)}))


@shop.command()
@shop_argument
@click.argument("offer_id", metavar="ID", type=int)
@click.argument("product", required=False)
def record(path: Path, offer_id: int, product: str | None) -> None:
    """Record what the customer bought. Leave PRODUCT out for nothing."""
    with ao.Shop.open(path) as opened:
        label = None if product is None else _label(product, opened.status().sales.index)
        opened.record(offer_id, label)
    click.echo(json.dumps({"id": offer_id, "product": label}))


@shop.command()
@shop_argument
@click.argument("amounts", metavar="RESOURCE=AMOUNT...", nargs=-1, required=True)
def restock(path: Path, amounts: tuple[str, ...]) -> None:
    """Add a delivery."""
    with ao.Shop.open(path) as opened:
        resources, delivery = opened.status().remaining.index, {}
        for name, amount in options.assignments(amounts, "RESOURCE=AMOUNT"):
            if (resource := _label(name, resources)) in delivery:
                raise InputError(f"{quote(name)} is named twice")
            try:
                delivery[resource] = float(amount)
            except ValueError:
                raise InputError(
                    f"the amount of {quote(name)} is {quote(amount)}, not a number"
                ) from None
        opened.restock(delivery)
        _print_status(opened)


@shop.command()
@shop_argument
@click.argument("customers", type=int)
def extend(path: Path, customers: int) -> None:
    """Lengthen the horizon by CUSTOMERS."""
    with ao.Shop.open(path) as opened:
        opened.extend(customers)
        _print_status(opened)


@shop.command()
@shop_argument
def status(path: Path) -> None:
    """Show customers, revenue, stock, estimates and bid prices."""
    with ao.Shop.open(path) as opened:
        _print_status(opened)


@shop.command()
@shop_argument
@click.argument("log", type=options.FILE)
def export(path: Path, log: Path) -> None:
    """Write the history to LOG (.csv or .xlsx), for `assortopt fit`."""
    with ao.Shop.open(path) as opened:
        rows = opened.export(log)
    click.echo(json.dumps({"file": str(log), "visits": rows["visit"].nunique(), "rows": len(rows)}))


def _label(text: str, labels: Iterable[Any]) -> Any:
    """A shop made in Python may have labels that are not text."""
    return next((label for label in labels if str(label) == text), text)


def _print_status(opened: "ao.Shop") -> None:
    from assortopt.files.plain import by_name

    document = {
        name: value
        if isinstance(value, int | float)
        else {label: None if math.isnan(x) else x for label, x in by_name(value).items()}
        for name, value in vars(opened.status()).items()
    }
    click.echo(json.dumps(document))
