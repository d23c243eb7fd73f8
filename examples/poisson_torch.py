import sys

import torch
from scipy.optimize import minimize
from torch import nn, pi

from scipy_pdnmr import autodiff, pdnmr

torch.manual_seed(0)
width, points = (8, 64) if "--quick" in sys.argv else (30, 512)
inside = pi * torch.quasirandom.SobolEngine(2, scramble=True, seed=0).draw(points).double()
nodes = torch.cartesian_prod(*[torch.arange(9).double()] * 2)
edge = pi / 8 * nodes[(nodes % 8 == 0).any(dim=1)]
exact, u = lambda z: z[:, 0].cos() * z[:, 1].sin(), lambda net, z: net((z - pi / 2) * 1.1)[:, 0]
hidden = [m for a in (2, width, width) for m in (nn.Linear(a, width), nn.Tanh())]
start = nn.Sequential(*hidden, nn.Linear(width, 1)).double()
for layer in start[::2]:
    nn.init.xavier_uniform_(layer.weight)


def loss(net):
    z = inside.clone().requires_grad_()
    slopes = torch.autograd.grad(u(net, z).sum(), z, create_graph=True)[0]
    bends = [torch.autograd.grad(slopes[:, i].sum(), z, create_graph=True)[0][:, i] for i in (0, 1)]
    return ((sum(bends) + 2 * exact(inside)) ** 2).mean()


problem = autodiff.from_torch(loss, start, eq=lambda net: u(net, edge) - exact(edge))
result = minimize(**problem, method=pdnmr, tol=1e-6, options={"maxiter": 5 * width})
grid = torch.cartesian_prod(*[torch.linspace(0, pi, 64).double()] * 2)
error = u(problem.unflatten(result.x), grid) - exact(grid)
print(f"relative L2 error {error.norm() / exact(grid).norm():.2e}")
