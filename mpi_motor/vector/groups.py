"""Lets code on vectors of WIDTH replicas take turns at a record that holds LANES of them."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from mpi_motor.vector import LANES


class _GroupType(types.Type):
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"Group({record._code})")


@register_model(_GroupType)
class _GroupModel(models.StructModel):
    def __init__(self, manager: Any, group: _GroupType) -> None:
        super().__init__(manager, group, [("record", group.record), ("first", types.intp)])


@intrinsic
def group_from(_: Any, record: Any, first: Any) -> Any:
    """Give a view of the record in which each field's last axis of length LANES starts at the lane `first`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        group = cgutils.create_struct_proxy(signature.return_type)(context, builder)
        group.record, group.first = args
        return group._getvalue()

    return _GroupType(record)(record, types.intp), lower


@infer_getattr
class _GroupFields(AttributeTemplate):
    key = _GroupType

    def generic_resolve(self, group: _GroupType, name: str) -> Any:
        return group.record.typeof(name)


@lower_getattr_generic(_GroupType)
def _field(context: Any, builder: Any, kind: _GroupType, value: Any, name: str) -> Any:
    group, field = cgutils.create_struct_proxy(kind)(context, builder, value), kind.record.typeof(name)
    whole = context.get_getattr(kind.record, name)(context, builder, kind.record, group.record, name)
    if LANES not in getattr(field, "shape", ()):
        return whole
    stride = field.strides[len(field.shape) - 1 - field.shape[::-1].index(LANES)]
    array = context.make_array(field)(context, builder, whole)
    shift = builder.mul(group.first, group.first.type(stride // (field.dtype.bitwidth // 8)))
    array.data = builder.gep(array.data, [shift], inbounds=True)
    return array._getvalue()
