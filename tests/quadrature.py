"""An affine rule's ungated mean under uniform factors, without sampling or the simulator."""

import numpy as np


def exact_ungated_mean(problem, rule):
    """Stock X is affine in z, and E|X| = (2/π) ∫ (1 - Re E exp(isX)) / s² ds over s > 0."""
    weights, costs, lead = np.asarray(rule.coefficients), problem.costs, problem.lead_times
    demand, one = problem.demand, np.eye(weights.shape[2])[0]
    shocks = np.eye(weights.shape[2])[1:].reshape(problem.periods, 3, -1)
    total = costs.order @ weights[:, :3, 0].sum(1)
    total += costs.oshds @ weights[:, 3, 0] + costs.delay @ weights[:, 4, 0]
    stock = np.outer(problem.initial.stock, one)
    for t in range(problem.periods):
        early = t < lead.order
        stock += (
            np.outer(problem.initial.on_order[t], one) if early else weights[t - lead.order, :3]
        )
        stock -= np.outer(demand.mean[t], one) + shocks[t] + demand.alpha * shocks[:t].sum(0)
        stock[0] += weights[t - lead.oshds, 3] * (t >= lead.oshds)
        stock[2] += weights[t, 4] - weights[t, 3]
        for channel, (mean, *slopes) in enumerate(stock):
            reach = np.array(slopes) * np.tile(demand.support.upper, problem.periods)
            step = 0.02 / np.linalg.norm([mean, *reach])
            s = (np.arange(10_000) + 0.5) * step
            wave = np.cos(s * mean) * np.sinc(np.outer(s, reach) / np.pi).prod(1)
            size = 2 / np.pi * (((1 - wave) / s**2).sum() * step + 1 / (len(s) * step))
            total += costs.holding[t, channel] * (size + mean) / 2
            total += costs.backlog[t, channel] * (size - mean) / 2
    return total - costs.salvage * stock[:, 0].sum()
