"""A physics-informed network for a boundary layer, trained by lrhb.torch.LRHB and by torch.optim.LBFGS.

    python docs/examples/pinn_torch.py [--evaluations 1000] [--seeds 5] [--single]

It solves u' = 0.05 u'' + 1 with u(0) = u(1) = 0. The figures are geometric means over the seeds.
"""

import argparse
import time

import numpy as np
import torch

import lrhb.torch

VISCOSITY = 0.05


class Training:
    """The closure. It records the loss and the processor time at each call."""

    def __init__(self, seed, dtype):
        torch.manual_seed(seed)
        layers = (
            torch.nn.Linear(1, 20),
            torch.nn.Tanh(),
            torch.nn.Linear(20, 20),
            torch.nn.Tanh(),
            torch.nn.Linear(20, 1),
        )
        self.network = torch.nn.Sequential(*layers).to(dtype)
        self.x = torch.linspace(0, 1, 200, dtype=dtype)[:, None].requires_grad_()
        self.losses, self.times = [], []

    def __call__(self):
        self.network.zero_grad()
        u = self.network(2 * self.x - 1)
        (slope,) = torch.autograd.grad(u.sum(), self.x, create_graph=True)
        (bend,) = torch.autograd.grad(slope.sum(), self.x, create_graph=True)
        loss = ((slope - VISCOSITY * bend - 1) ** 2).mean() + (u[[0, -1]] ** 2).sum()
        loss.backward(inputs=list(self.network.parameters()))
        self.losses.append(loss.item())
        self.times.append(time.process_time())
        return loss

    def error(self):
        exact = self.x - torch.expm1(self.x / VISCOSITY) / np.expm1(1 / VISCOSITY)
        return (self.network(2 * self.x - 1) - exact).abs().max().item()


def by_lrhb(training, evaluations, **options):
    optimizer = lrhb.torch.LRHB(training.network.parameters(), max_iter=evaluations, maxfun=evaluations, **options)
    optimizer.step(training)


def by_torch(training, evaluations, **options):
    """With its tolerances off, which would end it far sooner."""
    limits = {"max_iter": evaluations, "max_eval": evaluations, "tolerance_grad": 0, "tolerance_change": 0}
    torch.optim.LBFGS(training.network.parameters(), line_search_fn="strong_wolfe", **limits, **options).step(training)


# Two of lrhb's vectors take the memory of one of LBFGS's pairs.
OPTIMIZERS = {
    "lrhb, default": (by_lrhb, {}),
    "LBFGS, history_size=100": (by_torch, {}),
    "lrhb, maxcor=20": (by_lrhb, {"maxcor": 20}),
    "LBFGS, history_size=10": (by_torch, {"history_size": 10}),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--evaluations", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--single", action="store_true", help="train in float32")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    figures = {name: [] for name in OPTIMIZERS}
    for seed in range(arguments.seeds):
        runs = {name: Training(seed, torch.float32 if arguments.single else torch.float64) for name in OPTIMIZERS}
        for name, (train, options) in OPTIMIZERS.items():
            train(runs[name], arguments.evaluations, **options)
        goal = max(min(run.losses) for run in runs.values())
        for name, run in runs.items():
            reached, seconds = np.argmax(np.array(run.losses) <= goal), np.array(run.times) - run.times[0]
            figures[name].append(
                [len(seconds), seconds[-1], min(run.losses), run.error(), reached + 1, seconds[reached]]
            )
    print(f"{'':24}{'at the end':>42}{'to the loss that all reach':>30}")
    print(f"{'':24}{'evaluations':>12}{'seconds':>10}{'loss':>10}{'error':>10}{'evaluations':>20}{'seconds':>10}")
    for name, rows in figures.items():
        print(
            f"{name:24}" + "{:12.0f}{:10.2f}{:10.1e}{:10.1e}{:20.0f}{:10.2f}".format(*np.exp(np.log(rows).mean(axis=0)))
        )


if __name__ == "__main__":
    main()
