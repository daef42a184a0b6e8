"""Numba's compiler, changed so that it takes far less time on our code. Two changes matter most.

1. Numba optimises each function together with all that it calls, and makes machine code of it. So a function deep in
   the call tree is worked on again at every level. Here that is done for kernels only: `_InnerCode`, `_KernelCode`.
2. Numba passes a NamedTuple as one argument for each number in it, which for an episode makes hundreds. Here a tuple of
   arrays is passed by its address, and a field is read where it is used: `_ByAddress`, `_Lower`.
"""

import gc
import hashlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import SimpleNamespace
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, compiler, event, funcdesc, ir_utils, lowering, typed_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import register_pass
from numba.core.environment import lookup_environment
from numba.core.registry import cpu_target
from numba.extending import models, register_model

from flatland_rl_lab._jit.results import InterruptibleAPI


class Compiler(compiler.Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.flags = _Flags(self.state.flags)

    def define_pipelines(self) -> Any:
        state = self.state
        code = _InnerCode if state.flags.no_cpython_wrapper else _KernelCode
        state.library = code(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        state.targetctx.mangler = _short_symbol
        state.targetctx.get_python_api = partial(InterruptibleAPI, state.targetctx)
        (pipeline,) = super().define_pipelines()
        ours = {typed_passes.NativeLowering: _LoweringPass}
        pipeline.passes = [(ours.get(step, step), purpose) for step, purpose in pipeline.passes]
        return [pipeline]


@contextmanager
def compiling_kernel() -> Iterator[None]:
    """Treat Numba's own helpers as inner functions. Pause the garbage collector, which takes a tenth of the time."""
    with global_compiler_lock, event.install_listener("numba:compile", _AdoptHelpers()), ExitStack() as afterwards:
        if gc.isenabled():
            gc.disable()
            afterwards.callback(gc.enable)
        yield


class _AdoptHelpers(event.Listener):
    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"]
        if function.targetoptions.get("no_cpython_wrapper"):  # such as the code behind `min`: Python cannot call it
            function.targetoptions["no_cfunc_wrapper"] = True
            function._compiler.pipeline_class = Compiler

    def on_end(self, ended: Any) -> None:
        pass


class _Flags(compiler.Flags):
    _DEFAULTS = compiler.Flags().values()

    def values(self) -> Any:
        """The same as Numba's, but faster. It compares them at every look-up of an operator."""
        return self._DEFAULTS | self._values


def _short_symbol(name: str, kinds: Any, **tags: Any) -> str:
    """A function's name in LLVM. Numba's own spells out every field of every argument."""
    digest = hashlib.sha256(" ".join(map(str, kinds)).encode()).hexdigest()[:24]
    return funcdesc.default_mangler(name, [digest], **tags)


class _Code(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """As in Numba, which sets up its passes even for the functions that are only declared."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _InnerCode(_Code):
    """The LLVM code of one function alone. It becomes machine code only as a part of its callers."""

    codegen = SimpleNamespace(set_env=lambda *_: None)  # left to `_KernelCode`

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def _get_module_for_linking(self) -> Any:
        """The function and all that it calls, each once."""
        ours, numbas = [self], {}
        for caller in ours:
            for callee in caller._linking_libraries:
                if not isinstance(callee, _InnerCode):
                    numbas[callee] = callee._get_module_for_linking()
                elif callee not in ours:
                    ours.append(callee)
        module = self._final_module.clone()
        # Numba's come last, since LLVM takes from them only what is called by then.
        for part in [*(callee._final_module for callee in ours[1:]), *numbas.values()]:
            module.link_in(part, preserve=True)
        for function in module.functions:
            if not function.is_declaration:
                function.linkage = binding.Linkage.linkonce_odr  # the caller may get it from another callee as well
        return module


class _KernelCode(_Code):
    def _optimize_final_module(self) -> None:
        """Hide the callees from other code, so that LLVM may change or drop them, and run its passes once."""
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = binding.Linkage.internal
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def _finalize_specific(self) -> None:
        """Make the machine code, and give each callee its link to Python, which a ``print`` in it needs."""
        super()._finalize_specific()
        for variable in self._final_module.global_variables:
            if environment := lookup_environment(variable.name):
                self.codegen.set_env(variable.name, environment)


def load_steady(builder: Any, address: Any) -> Any:
    """Load a value that stays at ``address`` until the function returns. The value remembers its address."""
    value = builder.load(address)
    value.address = address
    return value


class _ByAddress(models.TupleModel):
    """How a tuple is passed. One that has no address yet is put on the caller's stack."""

    def get_argument_type(self) -> Any:
        return self.get_value_type().as_pointer()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value.address if hasattr(value, "address") else cgutils.alloca_once_value(builder, value)

    def from_argument(self, builder: Any, address: Any) -> Any:
        """The attributes let LLVM read a field once before a loop, however much the loop writes to arrays."""
        address.add_attribute("noalias")
        address.add_attribute("captures(none)")
        address.attributes.align = cpu_target.target_context.get_abi_alignment(self.get_value_type())
        address.attributes.dereferenceable = cpu_target.target_context.get_abi_sizeof(self.get_value_type())
        return load_steady(builder, address)


@register_model(types.NamedTuple)
def _model_of(manager: Any, kind: Any) -> Any:
    """Other libraries' tuples are left alone: their cached code expects Numba's way."""
    is_ours = kind.instance_class.__module__.startswith("flatland_rl_lab.")
    is_large = any(isinstance(field, types.Array | types.BaseNamedTuple) for field in kind)
    return (_ByAddress if is_ours and is_large else models.TupleModel)(manager, kind)


class _Lower(lowering.Lower):
    """Keeps track of addresses through fields, and through variables that are set once, at the top of a function."""

    def pre_lower(self) -> None:
        super().pre_lower()
        self._steady: dict[str, Any] = {}
        self._definitions = ir_utils.build_definitions(self.func_ir.blocks)
        self.builder.extract_value = self._read_field

    def _read_field(self, value: Any, index: Any, name: str = "") -> Any:
        if hasattr(value, "address") and isinstance(index, int):
            return load_steady(self.builder, cgutils.gep_inbounds(self.builder, value.address, 0, index))
        return ir.IRBuilder.extract_value(self.builder, value, index, name)

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        is_at_top = self._cur_ir_block is self.blocks[self.firstblk] and self.generator_info is None
        is_set_once = is_at_top and len(self._definitions[name]) == 1
        if is_set_once and not self.context.enable_nrt and name not in self.varmap:
            self._singly_assigned_vars.add(name)  # with no references to count, it needs no copy on the stack
        super().storevar(value, name, argidx)
        if is_set_once and hasattr(value, "address"):
            self._steady[name] = value

    def loadvar(self, name: str) -> Any:
        return self._steady[name] if name in self._steady else super().loadvar(name)


@register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringPass(typed_passes.NativeLowering):
    _name, lowering_class = "flatland_lab_lowering", _Lower
