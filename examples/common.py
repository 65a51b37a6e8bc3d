"""What the filter examples share: the control loop, and a figure of its run."""

import sys
from pathlib import Path

import numpy as np


def drive(safety, nominal, start, duration):
    """Return the times, states, nominal inputs and safe inputs of a filtered run."""
    x, log = np.array(start, dtype=float), []
    for t in np.arange(0, duration, safety.dt):
        wanted = nominal(t, x)
        result = safety.step(x, wanted)
        if result.status != "ok":
            print(f"{result.status} at {t:.2f} s")
        log.append((t, x, wanted, result.u))
        x = safety.plant.path(x, result.u, safety.dt)[-1]  # Your robot goes here.
    return [np.array(column) for column in zip(*log, strict=True)]


def main(safety, nominal, start, duration, draw):
    """Run an example, and draw it."""
    print("Relative degrees:", safety.relative_degrees)
    show(drive(safety, nominal, start, duration), draw)


def show(run, draw):
    """Save a run's picture under the name given, or else the example's own."""
    from matplotlib.figure import Figure

    times, states, wanted, inputs = run
    inputs = inputs[:, :2]
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    scene, signals = figure.subplots(1, 2)
    draw(scene, times, states)
    for k in range(inputs.shape[1]):
        signals.plot(times, inputs[:, k], f"C{k}", label=f"u[{k}]")
    signals.set_ylim(signals.get_ylim())
    for k in range(inputs.shape[1]):
        signals.plot(times, wanted[:, k], f"C{k}:", label="nominal")
    signals.set(xlabel="time (s)", ylabel="input")
    signals.legend(
        ncol=inputs.shape[1] * 2, loc="lower center", bbox_to_anchor=(0.5, 1), fontsize="small"
    )
    name = sys.argv[1] if len(sys.argv) > 1 else Path(sys.argv[0]).stem + ".png"
    figure.savefig(name, dpi=90)
    print("Drew", name)


def draw_disc(axes, center, radius, alpha=1.0):
    """Draw a round obstacle."""
    angles = np.linspace(0, 2 * np.pi, 100)
    x, y = center[0] + radius * np.cos(angles), center[1] + radius * np.sin(angles)
    axes.fill(x, y, color="0.7", alpha=alpha)


def draw_path(axes, points, goal=None):
    """Draw a path in the plane, with a dot at its start and a star at the goal."""
    axes.plot(points[:, 0], points[:, 1], "C0", marker="o", markevery=[0])
    if goal is not None:
        axes.plot(*goal, "k*", markersize=11)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
