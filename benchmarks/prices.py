"""Steps against rounds, and other papers' instances: the figures of docs/algorithms.md."""

from pathlib import Path

from timing import show

from fedbai_agents import BlockTS, HetTS
from fedbai_env import evaluate
from fedbai_env.reporting import style

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "steps-and-rounds.png"
PRICES = {"synthetic-2": (0.1, 1, 3, 10, 30, 100), "wheat": (1, 10, 100, 1e3, 1e4, 1e5)}
LAMS = (0.01, 0.03, 0.1, 0.3, 1, 3)


def run(agent, instance, trials, delta=0.01):
    result = evaluate(agent, instance, delta=delta, trials=trials, progress=False)
    steps = result.stopping_times
    print(
        f"{agent} on {instance} at δ = {delta}: {steps.mean():,.1f} ± "
        f"{1.96 * steps.std() / trials**0.5:,.1f} steps, {result.rounds.mean():.2f} rounds, "
        f"{result.errors} wrong in {trials}",
        flush=True,
    )
    return result


def targets():
    for name, price, trials, most in (
        ("synthetic-2", 10, 10_000, 102),
        ("wheat", 1000, 4000, 29_500),
    ):
        result = run(BlockTS(round_price=price), name, trials)
        cost = (result.stopping_times + price * result.rounds).mean()
        show(f"{name}: steps + {price} × rounds", cost, at_most=most)
    steps = run(HetTS(threshold="block"), "synthetic-2", 2000).stopping_times.mean()
    show("Het-TS's weights under the referee: steps", steps, at_most=70)


def papers():
    for price in (135, 140, 145, 150, 155):
        run(BlockTS(round_price=price), "ten-arms", 5000, 0.1)
    run(BlockTS(round_price=1500), "ten-arms", 2000, 1e-10)


def picture():
    with style.styled():
        figure, grid = style.panels(2)
        for axes, (name, prices) in zip(grid, PRICES.items(), strict=True):
            dials = (
                [run(BlockTS(round_price=price), name, 200) for price in prices],
                [run(HetTS(lam), name, 5 if name == "wheat" else 50) for lam in LAMS],
            )
            for index, results in enumerate(dials):
                style.plot_means(
                    axes, [r.rounds.mean() for r in results], results, style.look(index)
                )
            style.title(axes, name)
            style.log_axis(axes, "x")
            style.log_axis(axes, "y")
        style.label_edges(grid, "Rounds", "Time steps")
        style.legend(figure, ["Block-TS, along its price", "Het-TS, along λ"])
        style.save(figure, PICTURE)


if __name__ == "__main__":
    picture()
    targets()
    papers()
