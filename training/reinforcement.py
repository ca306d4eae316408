"""PPO beside a trained rule, in the same time: python training/reinforcement.py [TIMES]

It needs the extra `rl-peer`. With TIMES, PPO gets so many times as long as the rule took.
"""

import sys
import time

import numpy as np
from gymnasium.spaces import Box
from gymnasium.wrappers import TransformAction, TransformObservation, TransformReward
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import jaxomni as jo

MEAN = 5.0


def zipkin(periods, warm_up=0):
    """The least cost is 6.84 a period."""
    costs, demand = jo.Costs(order=0, holding=1, lost=9), jo.Demand({"store": MEAN}, MEAN**0.5)
    start = jo.Initial(on_order=MEAN)
    return jo.Problem(periods, jo.LeadTimes(4), costs, demand, initial=start, warm_up=warm_up)


# PPO wants numbers of order 1. It sees the stock and the four open orders, and gives one order.
def seen(observation):
    return observation[..., :5] / MEAN - 1


def acted(action):
    return MEAN * (1 + action) * np.array([1, 0, 0, 0, 0])


def environment():
    env = jo.Environment(zipkin(500), distribution="count")
    env = TransformObservation(env, seen, Box(-np.inf, np.inf, (5,)))
    return TransformReward(TransformAction(env, acted, Box(-1, 1, (1,))), lambda r: r / 100)


def ppo_within(seconds):
    end = time.monotonic() + seconds
    options = {"n_steps": 256, "gamma": 0.95, "policy_kwargs": {"log_std_init": -1}, "seed": 0}
    model = PPO("MlpPolicy", make_vec_env(environment, 8, seed=0), batch_size=256, **options)
    model.learn(10**9, callback=lambda *_: time.monotonic() < end)
    print(f"PPO took {model.num_timesteps:,} steps in {seconds:.0f} s.")
    return jo.PolicyRule(lambda x: acted(model.predict(seen(x), deterministic=True)[0]), True)


def main(times=1):
    start, counts = time.monotonic(), jo.Objective(distributions=["count"])
    neural = jo.train(zipkin(50, 20), "neural", stationary=True, objective=counts).rule
    seconds = time.monotonic() - start
    print(f"The neural rule took {seconds:.0f} s, compiling included.")
    rules = {"neural": neural, "PPO": ppo_within(float(times) * seconds)}
    compared = jo.compare(zipkin(270, 70), rules, distributions=["count"], paths=1024)
    for name in (*rules, "normal-safety-stock"):
        print(f"{name}: {compared.rules[name].cost.mean / 200:.3f} a period")


if __name__ == "__main__":
    main(*sys.argv[1:])
