"""Build each kernel's cubin. This runs in its own process, since Triton reads TRITON_INTERPRET on import."""

import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

from tts_kernels.triton_backend import ngram, spans

JOIN = ["*i64", "*i64", "*i32", "*i32", "*i64", "*i64", "i32", "i32"]
MULTIPLY = ["*fp64", "*i64", "*fp64", "*i64", "*fp64", "i32"]
variants = [(ngram.join_kernel, JOIN, {"WIDTH": width, "BLOCK": ngram.BLOCK}) for width in (0, 1, 2, 4)]
variants += [(spans.multiply_kernel, MULTIPLY, {"TRANSPOSED": which, "TILE": spans.TILE}) for which in (-1, 0, 1)]

for kernel, types, constants in variants:
    signature = dict(zip(kernel.arg_names, types + ["constexpr"] * len(constants), strict=True))
    for capability in (80, 90):
        compiled = triton.compile(ASTSource(kernel, signature, constants), target=GPUTarget("cuda", capability, 32))
        print(compiled.asm["cubin"][1:4].decode())
