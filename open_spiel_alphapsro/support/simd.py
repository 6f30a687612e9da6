"""Two or four floats in one SIMD register, for compiled kernels.

Numba does not pair up scalar operations by itself. These vectors take `+`, `-`,
`*` and `/`, with each other and with floats. If nothing is compiled, they are
NumPy arrays.
"""

from collections.abc import Callable
import operator
from typing import Any

from llvmlite import ir
from numba import extending
from numba import types
from numba.core import cgutils
import numpy as np

from open_spiel_alphapsro.support import compiled

# A vector within a kernel.
Vector = Any

_INT = ir.IntType(32)


class _Type(types.Type):
  def __init__(self, lanes: int) -> None:
    self.llvm = ir.VectorType(ir.DoubleType(), lanes)
    super().__init__(name=f"alphapsro.Vector{lanes}")


@extending.register_model(_Type)
class _Model(extending.models.PrimitiveModel):
  def __init__(self, manager: Any, kind: _Type) -> None:
    super().__init__(manager, kind, kind.llvm)


_PAIR, _QUAD = _Type(2), _Type(4)


def _repeated(builder: Any, kind: _Type, value: Any) -> Any:
  vector = kind.llvm(None)
  for lane in range(kind.llvm.count):
    vector = builder.insert_element(vector, value, _INT(lane))
  return vector


def _operation(
  plain: Callable[..., object], emit: Callable[..., Any], result: Any = None
) -> Callable[..., Vector]:
  """Returns an operation for kernels.

  Args:
    plain: Does it in Python.
    emit: Builds its code from a builder and the operands. An array and an
      offset are one address, and a number is repeated in every lane.
    result: Its type, unless that is its vectors'.
  """

  def typed(_: Any, *kinds: Any) -> Any:
    vector = next((k for k in (*kinds, result) if isinstance(k, _Type)), _PAIR)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
      operands, values = [], zip(kinds, cgutils.unpack_tuple(builder, args[0]))
      for kind, value in values:
        if isinstance(kind, types.Array):
          data = context.make_array(kind)(context, builder, value).data
          offset = context.cast(builder, *next(values)[::-1], types.int64)
          address = builder.gep(data, [offset])
          value = builder.bitcast(address, vector.llvm.as_pointer())
        elif kind != vector:
          value = context.cast(builder, value, kind, types.float64)
          value = _repeated(builder, vector, value)
        operands.append(value)
      return emit(builder, *operands)

    return (result or vector)(types.StarArgTuple.from_types(kinds)), generate

  return plain if compiled.INTERPRETED else extending.intrinsic(typed)


def _overload(plain: Callable[..., object], name: str) -> None:
  operation = _operation(
    plain, lambda builder, *ab: getattr(builder, name)(*ab, flags=["contract"])
  )

  @extending.overload(plain, jit_options={"forceinline": True})
  def _(a, b):  # type: ignore[no-untyped-def]  # Both must have one signature.
    if isinstance(a, _Type) or isinstance(b, _Type):
      return lambda a, b: operation(a, b)
    return None


_overload(operator.add, "fadd")
_overload(operator.sub, "fsub")
_overload(operator.mul, "fmul")
_overload(operator.truediv, "fdiv")


def _load(builder: Any, address: Any) -> Any:
  return builder.load(address, align=8)


def _store(builder: Any, address: Any, vector: Any) -> None:
  builder.store(vector, address, align=8)


def _increase(builder: Any, address: Any, vector: Any) -> None:
  total = builder.fadd(_load(builder, address), vector, flags=["contract"])
  _store(builder, address, total)


def _prefetch(builder: Any, address: Any) -> None:
  address = builder.bitcast(address, ir.IntType(8).as_pointer())
  kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
  call = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
  builder.call(call, [address, _INT(1), _INT(3), _INT(1)])


def _choice(sign: str) -> Callable[..., Any]:
  """Returns the code of `yes if a <sign> b else no`, by default of a and b."""
  return lambda builder, a, b, *choices: builder.select(
    builder.fcmp_ordered(sign, a, b), *choices or (a, b)
  )


def _exceeds(builder: Any, a: Any, b: Any) -> Any:
  lanes = ir.IntType(a.type.count)
  marks = builder.bitcast(builder.fcmp_ordered(">", a, b), lanes)
  return builder.icmp_unsigned("!=", marks, lanes(0))


def _from_exponent(builder: Any, vector: Any) -> Any:
  bits = ir.VectorType(ir.IntType(64), vector.type.count)
  shifted = builder.shl(builder.bitcast(vector, bits), bits([52] * bits.count))
  return builder.bitcast(shifted, vector.type)


def _cells(array: np.ndarray, offset: int, lanes: int) -> np.ndarray:
  return array.reshape(-1)[offset : offset + lanes]


# Vectors with one number in every lane.
pair = _operation(lambda x: np.full(2, x), lambda _, vector: vector, _PAIR)
quad = _operation(lambda x: np.full(4, x), lambda _, vector: vector, _QUAD)
# These take a contiguous array, and an offset in it.
load_pair = _operation(lambda a, i: _cells(a, i, 2).copy(), _load, _PAIR)
load_quad = _operation(lambda a, i: _cells(a, i, 4).copy(), _load, _QUAD)
store = _operation(
  lambda a, i, x: np.copyto(_cells(a, i, len(x)), x), _store, types.none
)
increase = _operation(
  lambda a, i, x: operator.iadd(_cells(a, i, len(x)), x), _increase, types.none
)
prefetch = _operation(lambda *_: None, _prefetch, types.none)
minimum = _operation(np.minimum, _choice("<"))
maximum = _operation(np.maximum, _choice(">"))
if_greater = _operation(lambda a, b, *x: np.where(a > b, *x), _choice(">"))
any_greater = _operation(lambda a, b: (a > b).any(), _exceeds, types.boolean)
# The floats whose biased exponents are the last bits of a vector's.
from_exponent = _operation(
  lambda x: (x.view(np.int64) << 52).view(np.float64), _from_exponent
)
