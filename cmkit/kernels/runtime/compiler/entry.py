"""The entry point of a kernel: a C function that Python calls as it does any built-in one.

It takes the tuple that `loader.Loaded.bind` makes, and the tuple of arguments. It checks their types, reads them, calls
the kernel without the GIL, and makes objects of the result. It uses Python's stable interface, and the layout of
arrays that all of numpy 2 has.
"""

import itertools
import os
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from cmkit.kernels.runtime.loader import ENTRY, SHARED

_BYTE, _INT, _WORD, _DOUBLE = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()
_POINTER = _BYTE.as_pointer()
_NULL = _POINTER(None)

#: Offsets from the end of an object's header: of its class, of the fields of an array, and of those of a dtype.
_CLASS = -8
_DATA, _AXES, _SHAPE, _STRIDES, _DTYPE, _FLAGS = 0, 8, 16, 24, 40, 48
_KIND, _BYTE_ORDER, _ITEM_SIZE = 8, 10, 24
_C_CONTIGUOUS, _WRITEABLE = 0x1, 0x400
#: Places in numpy's table of functions.
_ARRAY_TYPE, _DTYPE_FROM_NUMBER, _NEW_ARRAY, _SET_BASE = 2, 45, 94, 282
#: They take about two milliseconds, unless another thread wants the core.
_MOST_YIELDS = 5000


def _dtype(scalar: Any) -> np.dtype:
    return np.dtype(scalar.name)


class _Entry:
    def __init__(self, context: Any) -> None:
        self.context = context
        self.module = context.create_module("entry")
        function = ir.Function(self.module, ir.FunctionType(_POINTER, [_POINTER] * 2), ENTRY)
        self.known, self.arguments = function.args
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.mismatch = function.append_basic_block()
        self.class_places = itertools.count(len(SHARED))
        self.result_classes: list[type] = []
        with self.builder.goto_block(self.mismatch):
            self.builder.ret(self.new_reference(self.shared("mismatch")))

    def call(self, name: str, result: Any, *arguments: Any, fixed: int | None = None) -> Any:
        """Call a C function. One that takes any number of arguments has `fixed` that it always takes."""
        kind = ir.FunctionType(result, [value.type for value in arguments[:fixed]], var_arg=fixed is not None)
        return self.builder.call(cgutils.get_or_insert_function(self.module, kind, name), arguments)

    def item(self, items: Any, place: int) -> Any:
        return self.call("PyTuple_GetItem", _POINTER, items, _WORD(place))

    def shared(self, name: str) -> Any:
        return self.item(self.known, list(SHARED).index(name))

    def new_reference(self, value: Any) -> Any:
        self.call("Py_IncRef", ir.VoidType(), value)
        return value

    def text(self, text: str) -> Any:
        return self.context.insert_const_string(self.module, text)

    def at(self, pointer: Any, offset: int, kind: Any) -> Any:
        return self.builder.load(self.builder.bitcast(self.builder.gep(pointer, [_WORD(offset)]), kind.as_pointer()))

    def field(self, value: Any, offset: int, kind: Any) -> Any:
        return self.at(value, object.__basicsize__ + offset, kind)

    def require(self, value: Any, relation: str, other: Any) -> None:
        going_on = self.builder.append_basic_block()
        other = other if isinstance(other, ir.Value) else value.type(other)
        self.builder.cbranch(self.builder.icmp_unsigned(relation, value, other), going_on, self.mismatch)
        self.builder.position_at_end(going_on)

    def read(self, value: Any, kind: Any) -> Any:
        """numba's value of an object, or a jump to `mismatch`."""
        self.require(self.field(value, _CLASS, _POINTER), "==", self.item(self.known, next(self.class_places)))
        if isinstance(kind, types.BaseTuple):
            self.require(self.call("PyTuple_Size", _WORD, value), "==", len(kind))
            items = [self.read(self.item(value, place), item) for place, item in enumerate(kind)]
            return self.context.make_tuple(self.builder, kind, items)
        if isinstance(kind, types.Array):
            return self.read_array(value, kind)
        if kind == types.none:
            return self.context.get_dummy_value()
        if kind == types.boolean:
            return self.builder.icmp_signed(">", self.call("PyObject_IsTrue", _INT, value), _INT(0))
        if isinstance(kind, types.Float):
            return self.context.cast(self.builder, self.call("PyFloat_AsDouble", _DOUBLE, value), types.float64, kind)
        whole = self.call("PyLong_AsLongLong" if kind.signed else "PyLong_AsUnsignedLongLongMask", _WORD, value)
        return self.context.cast(self.builder, whole, types.int64, kind)

    def read_array(self, value: Any, kind: Any) -> Any:
        """The array owns nothing, so the kernel counts no references to it."""
        builder, wanted, dtype = self.builder, _dtype(kind.dtype), self.field(value, _DTYPE, _POINTER)
        self.require(self.field(dtype, _KIND, _BYTE), "==", ord(wanted.kind))
        self.require(self.field(dtype, _ITEM_SIZE, _WORD), "==", wanted.itemsize)
        self.require(self.field(dtype, _BYTE_ORDER, _BYTE), "!=", ord(np.dtype("i8").newbyteorder().byteorder))
        self.require(self.field(value, _AXES, _INT), "==", kind.ndim)
        self.require(builder.and_(self.field(value, _FLAGS, _INT), _INT(_C_CONTIGUOUS)), "==", int(kind.layout == "C"))
        shape, strides = (
            [self.at(self.field(value, offset, _POINTER), 8 * axis, _WORD) for axis in range(kind.ndim)]
            for offset in (_SHAPE, _STRIDES)
        )
        array = self.context.make_array(kind)(self.context, builder)
        data = self.field(value, _DATA, array.data.type)
        self.context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=wanted.itemsize, meminfo=None
        )
        return array._getvalue()

    def make(self, value: Any, kind: Any) -> Any:
        """A new object of numba's value; null, with an error set, if memory ran out."""
        if isinstance(kind, types.Literal):
            value, kind = self.context.cast(self.builder, value, kind, kind.literal_type), kind.literal_type
        if isinstance(kind, types.BaseTuple):
            items = [self.make(self.builder.extract_value(value, place), item) for place, item in enumerate(kind)]
            form = self.text(f"({'N' * len(items)})")
            if not isinstance(kind, types.BaseNamedTuple):
                return self.call("Py_BuildValue", _POINTER, form, *items, fixed=1)
            self.result_classes.append(kind.instance_class)
            maker = self.item(self.known, next(self.class_places))
            return self.call("PyObject_CallFunction", _POINTER, maker, form, *items, fixed=2)
        if isinstance(kind, types.Array):
            return self.make_array(value, kind)
        if kind == types.none:
            return self.new_reference(self.shared("none"))
        if kind == types.boolean:
            return self.call("PyBool_FromLong", _POINTER, self.builder.zext(value, _WORD))
        if isinstance(kind, types.Float):
            return self.call("PyFloat_FromDouble", _POINTER, self.context.cast(self.builder, value, kind, types.double))
        if isinstance(kind, types.Integer):
            name = "PyLong_FromLongLong" if kind.signed else "PyLong_FromUnsignedLongLong"
            return self.call(name, _POINTER, self.context.cast(self.builder, value, kind, types.int64))
        raise NotImplementedError(f"kernels cannot return {kind} to Python")

    def make_array(self, value: Any, kind: Any) -> Any:
        """Its base is a capsule that frees it, or the arguments if it is a view of one of them."""
        builder, array = self.builder, self.context.make_array(kind)(self.context, self.builder, value)
        table = self.call("PyCapsule_GetPointer", _POINTER, self.shared("numpy"), _NULL)

        def numpy(place: int, result: Any, *arguments: Any) -> Any:
            function = ir.FunctionType(result, [argument.type for argument in arguments])
            return builder.call(self.at(table, 8 * place, function.as_pointer()), arguments)

        release = cgutils.get_or_insert_function(
            self.module, ir.FunctionType(ir.VoidType(), [_POINTER]), "cmkit_release"
        )
        base = cgutils.alloca_once(builder, _POINTER)
        with builder.if_else(cgutils.is_null(builder, array.meminfo)) as (borrowed, owned):
            with borrowed:
                builder.store(self.new_reference(self.arguments), base)
            with owned:
                builder.store(self.call("PyCapsule_New", _POINTER, array.meminfo, _NULL, release), base)
        made = numpy(
            _NEW_ARRAY,
            _POINTER,
            self.at(table, 8 * _ARRAY_TYPE, _POINTER),
            numpy(_DTYPE_FROM_NUMBER, _POINTER, _INT(_dtype(kind.dtype).num)),
            _INT(kind.ndim),
            *(cgutils.alloca_once_value(builder, part) for part in (array.shape, array.strides)),
            array.data,
            _INT(_WRITEABLE if kind.mutable else 0),
            _NULL,
        )
        with builder.if_then(cgutils.is_not_null(builder, made)):
            numpy(_SET_BASE, _INT, made, builder.load(base))
        return made

    def release_gil(self) -> tuple[Any, Any]:
        """Returns the thread's state, and the two flags of `take_gil`."""
        flags = self.call("PyByteArray_AsString", _POINTER, self.shared("turn"))
        thread = self.call("PyEval_SaveThread", _POINTER)
        self.builder.store_atomic(_BYTE(0), flags, "monotonic", 1)
        return thread, flags

    def take_gil(self, thread: Any, flags: Any) -> None:
        """A thread that sleeps on the GIL takes about as long to wake as the other needs to reach its next kernel.

        So one thread may wait awake for a moment. The flags say whether a thread is between kernels, and whether one is
        waiting. They are only hints, and guard nothing.
        """
        builder, is_waiting = self.builder, self.builder.gep(flags, [_WORD(1)])

        def is_clear(flag: Any) -> Any:
            return builder.icmp_unsigned("==", builder.load_atomic(flag, "monotonic", 1), _BYTE(0))

        if os.name == "posix":
            with builder.if_then(builder.and_(builder.not_(is_clear(flags)), is_clear(is_waiting))):
                builder.store_atomic(_BYTE(1), is_waiting, "monotonic", 1)
                with cgutils.for_range(builder, _WORD(_MOST_YIELDS)) as loop:
                    self.call("sched_yield", _INT)
                    with builder.if_then(is_clear(flags)):
                        loop.do_break()
                builder.store_atomic(_BYTE(0), is_waiting, "monotonic", 1)
        builder.store_atomic(_BYTE(1), flags, "monotonic", 1)
        self.call("PyEval_RestoreThread", ir.VoidType(), thread)

    def stop_on_error(self) -> None:
        with self.builder.if_then(cgutils.is_not_null(self.builder, self.call("PyErr_Occurred", _POINTER))):
            self.builder.ret(_NULL)

    def raise_from(self, status: Any) -> None:
        described = self.builder.load(status.excinfoptr)
        start, size = (self.builder.extract_value(described, place) for place in range(2))
        text = self.call("PyBytes_FromStringAndSize", _POINTER, start, self.builder.sext(size, _WORD))
        self.builder.ret(
            self.call("PyObject_CallFunction", _POINTER, self.shared("raise"), self.text("N"), text, fixed=2)
        )


def entry_module(compiled: Any, arguments: Any, releases_gil: bool) -> tuple[str, list[type]]:
    """The text of the entry point of what numba compiled, and the named tuples that it must be given to return."""
    context, result = compiled.target_context, compiled.signature.return_type
    entry = _Entry(context)
    values = cgutils.unpack_tuple(entry.builder, entry.read(entry.arguments, arguments), len(arguments))
    entry.stop_on_error()
    kernel = context.declare_function(entry.module, compiled.fndesc)
    released = entry.release_gil() if releases_gil else None
    status, value = context.call_conv.call_function(
        entry.builder, kernel, result, tuple(arguments), values, attrs=("noinline",)
    )
    if released:
        entry.take_gil(*released)
    with entry.builder.if_then(status.is_error, likely=False):
        entry.raise_from(status)
    made = entry.make(value, result)
    entry.stop_on_error()
    entry.builder.ret(made)
    return cgutils.normalize_ir_text(str(entry.module)), entry.result_classes
