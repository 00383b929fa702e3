"""The little that compiled kernels need of numba's C runtime, in LLVM's own language.

An allocation is numba's five words (references, destructor, its argument, data, size) followed by the data. A kernel
that needs a function which is not here is refused, with that function's name.
"""

from functools import cache
from typing import Any

from llvmlite import binding
from numba.core.runtime import nrtdynmod

_TEXT = """
%allocation = type {i64, ptr, ptr, ptr, i64}

declare ptr @PyMem_RawMalloc(i64)
declare void @PyMem_RawFree(ptr)
declare ptr @PyCapsule_GetPointer(ptr, ptr)
declare double @ldexp(double, i32)
declare float @ldexpf(float, i32)
declare double @frexp(double, ptr)
declare float @frexpf(float, ptr)

; The data start where a cache line does, whatever alignment is asked for.
define linkonce_odr ptr @NRT_MemInfo_alloc_aligned(i64 %size, i32 %alignment) noinline {
  %whole = add i64 %size, 128
  %block = call ptr @PyMem_RawMalloc(i64 %whole)
  %failed = icmp eq ptr %block, null
  br i1 %failed, label %done, label %fill
fill:
  %address = ptrtoint ptr %block to i64
  %excess = and i64 %address, 63
  %offset = sub i64 128, %excess
  %data = getelementptr i8, ptr %block, i64 %offset
  %with_data = insertvalue %allocation {i64 1, ptr null, ptr null, ptr null, i64 0}, ptr %data, 3
  %with_size = insertvalue %allocation %with_data, i64 %size, 4
  store %allocation %with_size, ptr %block
  br label %done
done:
  ret ptr %block
}

define linkonce_odr ptr @NRT_MemInfo_alloc(i64 %size) {
  %block = call ptr @NRT_MemInfo_alloc_aligned(i64 %size, i32 64)
  ret ptr %block
}

; Only strings and lists have destructors, and only the messages of errors are made of those.
define linkonce_odr ptr @NRT_MemInfo_alloc_dtor(i64 %size, ptr %destructor) {
  %block = call ptr @NRT_MemInfo_alloc_aligned(i64 %size, i32 64)
  ret ptr %block
}

define linkonce_odr ptr @NRT_Allocate(i64 %size) {
  %block = call ptr @PyMem_RawMalloc(i64 %size)
  ret ptr %block
}

define linkonce_odr void @NRT_Free(ptr %block) {
  call void @PyMem_RawFree(ptr %block)
  ret void
}

define linkonce_odr void @NRT_MemInfo_call_dtor(ptr %block) {
  call void @PyMem_RawFree(ptr %block)
  ret void
}

; The destructor of the capsule that an array which went to Python has as its base.
define linkonce_odr void @cmkit_release(ptr %capsule) {
  %block = call ptr @PyCapsule_GetPointer(ptr %capsule, ptr null)
  %before = atomicrmw sub ptr %block, i64 1 acq_rel
  %is_last = icmp eq i64 %before, 1
  br i1 %is_last, label %free, label %done
free:
  call void @PyMem_RawFree(ptr %block)
  br label %done
done:
  ret void
}

; The strides of a contiguous array in a new shape. Fortran's order is refused.
define linkonce_odr i32 @numba_attempt_nocopy_reshape(
    i64 %old_axes, ptr %old_shape, ptr %old_strides, i64 %axes, ptr %shape, ptr %strides, i64 %item, i32 %fortran) {
start:
  br label %test
test:
  %left = phi i64 [%axes, %start], [%axis, %step]
  %stride = phi i64 [%item, %start], [%wider, %step]
  %is_done = icmp eq i64 %left, 0
  br i1 %is_done, label %done, label %step
step:
  %axis = sub i64 %left, 1
  %stride_at = getelementptr i64, ptr %strides, i64 %axis
  store i64 %stride, ptr %stride_at
  %length_at = getelementptr i64, ptr %shape, i64 %axis
  %length = load i64, ptr %length_at
  %wider = mul i64 %stride, %length
  br label %test
done:
  %succeeded = xor i32 %fortran, 1
  ret i32 %succeeded
}
"""

#: numba's versions have been through this machine's code generator, which leaves its own instructions in them. These
#: need not be atomic, since no other thread sees an allocation until the kernel has returned it.
_COUNTING = """
declare void @NRT_MemInfo_call_dtor(ptr)

define void @NRT_incref(ptr %block) noinline {
  %is_borrowed = icmp eq ptr %block, null
  br i1 %is_borrowed, label %done, label %count
count:
  %before = load i64, ptr %block
  %after = add i64 %before, 1
  store i64 %after, ptr %block
  br label %done
done:
  ret void
}

define void @NRT_decref(ptr %block) noinline {
  %is_borrowed = icmp eq ptr %block, null
  br i1 %is_borrowed, label %done, label %count
count:
  %before = load i64, ptr %block
  %after = sub i64 %before, 1
  store i64 %after, ptr %block
  %is_last = icmp eq i64 %after, 0
  br i1 %is_last, label %free, label %done
free:
  call void @NRT_MemInfo_call_dtor(ptr %block)
  br label %done
done:
  ret void
}
"""

_ALIAS = """
define linkonce_odr {real} @numba_{name}({real} %number, {second} %exponent) {{
  %result = call {real} @{name}({real} %number, {second} %exponent)
  ret {real} %result
}}
"""


@cache
def module() -> Any:
    if str(nrtdynmod._meminfo_struct_type).replace("i8*", "ptr") != "{i64, ptr, ptr, ptr, i64}":
        raise NotImplementedError("numba lays its allocations out in another way")
    aliases = [
        _ALIAS.format(name=name + suffix, real=real, second=second)
        for name, second in (("ldexp", "i32"), ("frexp", "ptr"))
        for suffix, real in (("", "double"), ("f", "float"))
    ]
    return binding.parse_assembly(_TEXT + "".join(aliases))


def replacements_for(modules: list[Any]) -> Any:
    """What takes the place of numba's own functions: the counting, and empty versions of those that would make Python
    objects of an error's run-time values."""
    names = {each.name for part in modules for each in part.functions if each.name.startswith("__excinfo_unwrap_args")}
    stubs = "".join(f"define ptr @{name}(ptr %values) {{ ret ptr null }}\n" for name in sorted(names))
    return binding.parse_assembly(_COUNTING + stubs)
