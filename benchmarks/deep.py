"""One deep6 network beside a plain PyTorch loop: `python -m benchmarks.deep [--seeds N]`.

Both train on the 76-population protocol through 1999 and are scored on 2000-2016. Reads the real data
from MORTALITY_TEST_DATA. Times are CPU seconds on one thread; ours is for the entire public call.
"""

import argparse
import copy
import time

import numpy as np
import torch
import xarray as xr
from threadpoolctl import threadpool_limits
from torch import Tensor, nn

import mortality as mt
from benchmarks.harness import real_zip
from mortality.studies.samples import POOL_SPLITS, pooled_sample

ORIGIN, END = POOL_SPLITS[1]
EPOCHS, BATCH = 50, 4096
SPEED_MARK = 5


class PlainDeep6(nn.Module):
    """Listing 2 of Richman and Wüthrich (2018), in stock layers."""

    def __init__(self, sizes: tuple[int, ...]) -> None:
        super().__init__()

        def layer(inputs: int) -> nn.Module:
            return nn.Sequential(nn.Linear(inputs, 128), nn.Tanh(), nn.BatchNorm1d(128), nn.Dropout(0.05))

        self.embeddings = nn.ModuleList(nn.Embedding(size, 5) for size in sizes)
        self.middle = nn.Sequential(*map(layer, (16, 128, 128, 128)))
        self.top = nn.Sequential(layer(144), nn.Linear(128, 1), nn.Sigmoid())

    def forward(self, cells: Tensor, span: int) -> Tensor:
        embedded = [embedding(cells[:, i]) for i, embedding in enumerate(self.embeddings)]
        features = torch.cat([*embedded, cells[:, 3:] / span], 1)
        return self.top(torch.cat([features, self.middle(features)], 1))[:, 0]


def plain(train: xr.Dataset, seed: int) -> np.ndarray:
    """Adam at its defaults, keeping the epoch that is best on a random 5% of the cells."""
    torch.manual_seed(seed)
    y = np.log(train["rate"].values)
    low = np.nanmin(y)
    size = np.nanmax(y) - low
    span = y.shape[3] - 1
    cells = torch.from_numpy(np.argwhere(np.isfinite(y)))
    target = torch.from_numpy((y[np.isfinite(y)] - low) / size).float()
    validation, training = torch.randperm(len(cells)).tensor_split([len(cells) // 20])
    network = PlainDeep6(y.shape[:3])
    optimiser = torch.optim.Adam(network.parameters())
    best_loss, best = np.inf, network
    for _ in range(EPOCHS):
        network.train()
        for rows in training[torch.randperm(len(training))].split(BATCH):
            optimiser.zero_grad()
            nn.functional.mse_loss(network(cells[rows], span), target[rows]).backward()
            optimiser.step()
        with torch.no_grad():
            loss = nn.functional.mse_loss(network.eval()(cells[validation], span), target[validation]).item()
        if loss < best_loss:
            best_loss, best = loss, copy.deepcopy(network)
    future = np.ones((*y.shape[:3], END - ORIGIN))
    with torch.no_grad():
        ahead = torch.from_numpy(np.argwhere(future) + np.array([0, 0, 0, span + 1]))
        output = torch.cat([best(block, span) for block in ahead.split(BATCH)])
    return np.exp(low + size * output.numpy().reshape(future.shape))


def ours(train: xr.Dataset, seed: int) -> np.ndarray:
    forecast = mt.model("deep6", members=1).fit(train, seed=seed).forecast(END - ORIGIN)
    return forecast["rate"].sel(year=slice(ORIGIN + 1, END)).values


def errors(forecast: np.ndarray, observed: np.ndarray) -> list[float]:
    """The mean and median over populations of the MSE x 1e4, and the log MSE at ages 0-94 x 1e3."""
    mse = np.nanmean((forecast - observed) ** 2, axis=(2, 3)) * 1e4
    return [mse.mean(), np.median(mse), np.nanmean(np.log(forecast / observed)[:, :, :95] ** 2) * 1e3]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="networks of each kind (default 3)")
    seeds = parser.parse_args().seeds
    if seeds < 1:
        parser.error("--seeds must be at least 1")
    panel = pooled_sample(mt.read(real_zip()), 99)
    train = panel.sel(year=slice(None, ORIGIN))
    test = panel["rate"].sel(year=slice(ORIGIN + 1, END)).values
    torch.set_num_threads(1)
    row = "{:<14}{:>10.1f}{:>10.2f}{:>12.2f}{:>10.1f}".format
    means = {}
    print(f"{'':<14}{'seconds':>10}{'mean MSE':>10}{'median MSE':>12}{'log MSE':>10}")
    for fit in (ours, plain):
        rows = []
        for seed in range(seeds):
            start = time.process_time()
            with threadpool_limits(1):
                forecast = fit(train, seed)
            rows.append([time.process_time() - start, *errors(forecast, test)])
            print(row(f"{fit.__name__}, seed {seed}", *rows[-1]), flush=True)
        means[fit] = np.mean(rows, axis=0)
        print(row(f"{fit.__name__}, mean", *means[fit]))
    speed, *accuracy = means[plain] / means[ours]
    print(f"Speed: {speed:.1f}x the plain loop (mark: {SPEED_MARK}x).")
    print("Plain errors over ours: {:.2f}, {:.2f} and {:.2f} (mark: 1 or more).".format(*accuracy))


if __name__ == "__main__":
    main()
