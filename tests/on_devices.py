"""Simulate and train on so many virtual devices, and print the results: on_devices.py COUNT"""

import json
import sys

import jax

if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", int(sys.argv[1]))
    from problems import random_problem

    import jaxomni as jo

    result = jo.train(random_problem(1), "base-stock", steps=5, paths=300_001)
    numbers = [result.mean, result.standard_error, result.simulation.units_delayed, *result.losses]
    print(json.dumps([jax.device_count(), *numbers, *result.rule.safety_stock.ravel().tolist()]))
