"""Prints the error of each main kernel in float32 against float64: `python -m benchmarks.float32`."""

import jax
import numpy as np

from benchmarks.kernels import all_kernels, programs


def results(wide):
    jax.config.update("jax_enable_x64", wide)
    return {
        name: [
            np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(jax.device_get(program(*arguments)))])
            for program in programs(name, function).values()
        ]
        for name, (function, arguments) in all_kernels().items()
    }


def main():
    exact, rounded = results(True), results(False)
    print("| Kernel | Worst relative error | Error over the largest entry | The same for the gradient |")
    print("| --- | --- | --- | --- |")
    for name, parts in exact.items():
        gaps = [np.abs(narrow - wide) for wide, narrow in zip(parts, rounded[name], strict=True)]
        scaled = [f"{gap.max() / np.abs(wide).max():.0e}" for gap, wide in zip(gaps, parts, strict=True)]
        material = np.abs(parts[0]) > 1e-3 * np.abs(parts[0]).max()
        relative = (gaps[0][material] / np.abs(parts[0][material])).max()
        print(f"| {name.removesuffix(' (no gradient)')} | {relative:.0e} | {scaled[0]} | {''.join(scaled[1:])} |")


if __name__ == "__main__":
    main()
