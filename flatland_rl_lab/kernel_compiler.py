"""Numba's compiler, changed in two ways that make it several times faster on our code.

Numba optimises every function together with all that it calls and makes machine code of it, so a function deep in the
call tree is worked on again at every level. Here only a kernel is (`_Kernel`, `_Inner`).

Numba passes a NamedTuple as one argument for each number in it, which for an episode makes hundreds. Here a tuple of
arrays is passed by its address, and a field is read where it is used (`_ByAddress`, `_Lower`).
"""

from types import SimpleNamespace
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, compiler, ir_utils, lowering, typed_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import register_pass
from numba.core.environment import lookup_environment
from numba.core.registry import cpu_target
from numba.extending import models, register_model


class Compiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        kind = _Inner if self.state.flags.no_cpython_wrapper else _Kernel
        self.state.library = kind(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, purpose) for step, purpose in pipeline.passes
        ]
        return [pipeline]


class _Inner(JITCodeLibrary):
    """The LLVM code of one function. It becomes machine code only as a part of the kernels that call it."""

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _get_module_for_linking(self) -> Any:
        """The function and all that it calls, each once."""
        libraries = [self]
        for library in libraries:
            if isinstance(library, _Inner):
                libraries += [callee for callee in dict.fromkeys(library._linking_libraries) if callee not in libraries]
        module = self._final_module.clone()
        for library in sorted(libraries[1:], key=lambda library: not isinstance(library, _Inner)):
            module.link_in(
                library._final_module if isinstance(library, _Inner) else library._get_module_for_linking(),
                preserve=True,
            )
        for function in module.functions:
            if not function.is_declaration:
                function.linkage = binding.Linkage.linkonce_odr
        return module


class _Kernel(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = binding.Linkage.internal
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def _finalize_specific(self) -> None:
        super()._finalize_specific()
        for variable in self._final_module.global_variables:
            if environment := lookup_environment(variable.name):
                self.codegen.set_env(variable.name, environment)


class _ByAddress(models.TupleModel):
    def get_argument_type(self) -> Any:
        return self.get_value_type().as_pointer()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return getattr(value, "address", None) or cgutils.alloca_once_value(builder, value)

    def from_argument(self, builder: Any, address: Any) -> Any:
        address.add_attribute("noalias")
        address.add_attribute("captures(none)")
        address.attributes.align = 8
        address.attributes.dereferenceable = cpu_target.target_context.get_abi_sizeof(self.get_value_type())
        return load_steady(builder, address)


@register_model(types.NamedTuple)
def _model_of(manager: Any, kind: Any) -> Any:
    is_ours = kind.instance_class.__module__.startswith(f"{__package__}.")
    is_large = any(isinstance(field, types.Array | types.BaseNamedTuple) for field in kind)
    return (_ByAddress if is_ours and is_large else models.TupleModel)(manager, kind)


def load_steady(builder: Any, address: Any) -> Any:
    """Load a value that stays at ``address`` until the function returns, and note that on it."""
    value = builder.load(address)
    value.address = address
    return value


class _Lower(lowering.Lower):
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
        is_set_once = self._cur_ir_block is self.blocks[self.firstblk] and len(self._definitions[name]) == 1
        if is_set_once and not self.context.enable_nrt and name not in self.varmap:
            self._singly_assigned_vars.add(name)
        super().storevar(value, name, argidx)
        if is_set_once and hasattr(value, "address"):
            self._steady[name] = value

    def loadvar(self, name: str) -> Any:
        return self._steady.get(name) or super().loadvar(name)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "flatland_lab_lowering"
    lowering_class = _Lower
