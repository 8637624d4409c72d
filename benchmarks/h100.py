"""Compiles the main kernels for an NVIDIA H100 with no GPU present. Nothing is run, so it shows no speed.

pip install jax-cuda13-plugin==VERSION jax-cuda13-pjrt==VERSION nvidia-cuda-nvcc   # jaxlib's version
python -m benchmarks.h100
"""

import os
import re
import shutil
import sys
from pathlib import Path
from unittest import mock

TARGET = """
platform_name: "CUDA"
device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info { major: 9 minor: 7 }
runtime_version { major: 13 }
gpu_device_info {
  cuda_compute_capability { major: 9 }
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448 shared_memory_per_core: 233472
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  memory_bandwidth: 3352320000000 device_memory_size: 84929347584 l2_cache_size: 52428800
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
}
"""
LAUNCH = re.compile(r" (fusion|custom-call|sort|copy)\(")


def cuda_folder():
    """The CUDA toolkit that holds ptxas: from pip, or on the path."""
    found = [tool for place in sys.path for tool in Path(place).glob("nvidia/*/bin/ptxas")] or [shutil.which("ptxas")]
    if found[0] is None:
        sys.exit(f"ptxas was not found.\n{__doc__}")
    return Path(found[0]).resolve().parent.parent


def launches(text):
    """Kernels in an optimised program outside loops, and each loop's kernels with its fixed count of passes."""
    bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) \(.*?\{\n(.*?)^\}", text, re.MULTILINE | re.DOTALL))
    loops = []

    def count(name):
        total = 0
        for line in bodies[name].splitlines():
            total += bool(LAUNCH.search(line))
            if " while(" in line:
                passes = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                loops.append(f"{count(re.search(r'body=%([^,  ]+)', line)[1])} x {passes[1] if passes else 'n'}")
            elif " call(" in line or " conditional(" in line:
                called = re.search(r"(?:to_apply=|branch_computations=\{|true_computation=)(.*?)(?:\}|, [a-z]|$)", line)
                total += max(map(count, re.findall(r"%([^, ]+)", called[1])))
        return total

    return count(re.search(r"^ENTRY %(\S+)", text, re.MULTILINE)[1]), loops


def main():
    os.environ["JAX_PLATFORMS"] = "cpu"
    os.environ["XLA_FLAGS"] = f"--xla_gpu_autotune_level=0 --xla_gpu_cuda_data_dir={cuda_folder()}"
    import jax
    from jax.experimental.topologies import get_topology_desc

    import jaxcredit as jc
    from benchmarks.kernels import all_kernels, programs

    jc.enable_float64()
    jax.devices()
    (device,) = get_topology_desc(platform="cuda", target_config=TARGET, topology="1x1x1").devices
    sharding = jax.sharding.SingleDeviceSharding(device)
    print("| Kernel | Part | Launches | In loops | Device memory (MB) |\n| --- | --- | --- | --- | --- |")
    for name, (function, arguments) in all_kernels().items():
        if not any(word in name for word in sys.argv[1:] or [""]):
            continue
        shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), arguments)
        for part, program in programs(name, function).items():
            # Some kernels size their passes by the backend, and these are meant for a GPU.
            with mock.patch("jax.default_backend", return_value="gpu"):
                lowered, mark = program.lower(*shapes), ""
            try:
                compiled = lowered.compile()
            except jax.errors.JaxRuntimeError:
                # With no device there is no autotuning, and XLA's one guess at a Triton tile can be invalid.
                compiled, mark = lowered.compile({"xla_gpu_enable_triton_gemm": False}), " (cuBLAS)"
            memory = compiled.memory_analysis()
            size = memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
            outside, loops = launches(compiled.as_text())
            label = name.removesuffix(" (no gradient)") if part == "value" else ""
            print(f"| {label} | {part}{mark} | {outside} | {', '.join(loops)} | {size / 1e6:.1f} |", flush=True)


if __name__ == "__main__":
    main()
