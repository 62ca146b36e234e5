"""A small neural network as gamma, trained on the signals: python network.py

It needs the [torch] extra.
"""

import torch
from block import draw, grid, observed, steel, survey
from torch import nn

import voidwave as vw
from voidwave.torch import simulate

torch.manual_seed(0)
solver = vw.Solver(grid, survey, steel)
wanted = torch.from_numpy(observed / solver.unit)

# It turns fixed noise into a picture. Smooth shapes are easier for it than specks.
noise = torch.randn(1, 16, grid.shape[0] // 4, grid.shape[1] // 4)
network = nn.Sequential(
    *(nn.Conv2d(16, 16, 3, padding=1), nn.GELU(), nn.Upsample(scale_factor=2, mode="bilinear")),
    *(nn.Conv2d(16, 16, 3, padding=1), nn.GELU(), nn.Upsample(scale_factor=2, mode="bilinear")),
    nn.Conv2d(16, 1, 3, padding=1),
)
optimiser = torch.optim.Adam(network.parameters(), lr=0.005)

for _ in range(120):
    optimiser.zero_grad()
    picture = 0.01 + 0.99 * torch.sigmoid(network(noise)[0, 0] + 3)  # nearly solid at first
    nn.functional.mse_loss(simulate(solver, picture), wanted).backward()
    optimiser.step()

gamma = picture.detach().numpy()
draw("network.png", {"a network": gamma})
