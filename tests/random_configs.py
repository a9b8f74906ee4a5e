"""Small random configs that mix sweeps, cases, parameters, beads, turnover, states, protocols and recordings."""

import copy
import random


def _load_axis(rng, config):
    if rng.random() < 0.4:
        config["motor"] |= {"orbit_radius": 0.2, "rotor_drag": "0.02 * viscosity"}
        return {"bead_diameter": [0.5, 0.8]}
    return {"load": rng.sample([0.3, 1.0, 2.5], 2)}


def _add_turnover(rng, config):
    config["parameters"] |= {"k_on": 30.0, "k_off": 40.0}
    unbinding = "n * k_off * exp(-torque / (80 * kT)) / (1 + load / 100)"
    config["turnover"] = {"sites": 2, "binding": "k_on * (sites - n)", "unbinding": unbinding}
    if rng.random() < 0.5:
        config["sweep"]["k_off"] = [40.0, 90.0]
    if rng.random() < 0.6:
        changes = [{"held": True}, {"external_torque": -30.0}, {"k_on": 5.0}, {"crowding": 0.3}]
        stages = [{"duration": 0.1, **change} for change in rng.sample(changes, 2)]
        config["protocol"] = {"start": rng.choice([0, 2, "steady"]), "stages": stages}


def _add_states(rng, config):
    config["parameters"] |= {"flip": 20.0}
    config["states"] = {"cw": 1}
    back = rng.choice(["flip * exp(torque / 500)", "50 + speed / 10"])
    config["events"] = {"to_cw": {"change": {"cw": 1}, "rate": "flip"}, "to_ccw": {"change": {"cw": -1}, "rate": back}}
    config["motor"] |= {"direction": "1 - 2 * cw", **rng.choice([{"k_minus": "24000 + 9000 * cw"}, {}])}


def random_config(seed, *, recording=True):
    """The seed's lowest bits choose the features, so that a few seeds in a row cover every combination."""
    rng = random.Random(seed)
    config = {
        "seed": 1 + seed,
        "parameters": {"crowding": 0.1},
        "motor": {"stator_torque": "150 * (1 - crowding * (stators - 1))"},
        "run": {"duration": 0.02, "dwell_log": rng.choice(["full", "histogram", "none"])},
    }
    config["sweep"] = _load_axis(rng, config)
    same_motor = [{"ions_per_jump": 1.0, "ion_motive_force": 400.0}, {"ions_per_jump": 2.0, "ion_motive_force": 200.0}]
    others = [{"crowding": [0.0, 0.2]}, {"cases": same_motor}, {"cases": [{"k_plus": 9e3}, {"temperature": 300.0}]}]
    config["sweep"] |= others[seed // 4 % 3]
    if seed & 1:
        _add_turnover(rng, config)
    else:
        config["motor"]["stators"] = 2
    if recording and seed & 2:
        config["recording"] = {"duration": 0.2, "frame_rate": 200, "motors": 2}
    if seed % 3 == 1:
        _add_states(rng, config)
    return config


def with_axis(config, name, values):
    changed = copy.deepcopy(config)
    changed["sweep"][name] = values
    return changed
