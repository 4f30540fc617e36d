"""Compile LLVM IR for this processor, in memory. No C compiler is involved."""

import ctypes
import sys
import threading
from collections.abc import Iterable
from typing import Any

import llvmlite.binding as llvm

_LOCK = threading.Lock()


def _register(c_functions: Iterable[str]) -> None:
    """Hand LLVM the addresses itself, since its own search differs between platforms."""
    library = ctypes.CDLL({"win32": "ucrtbase", "darwin": "libm.dylib"}.get(sys.platform, "libm.so.6"))
    symbols = {f"tunewright_{name}": getattr(library, name) for name in c_functions}
    symbols["floor"] = library.floor  # what LLVM calls on a processor that cannot round by itself
    if sys.platform == "win32":
        symbols["__chkstk"] = ctypes.CDLL("ntdll")["__chkstk"]  # called by functions with large frames
    for name, function in symbols.items():
        llvm.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)


class MachineCode:
    """Calling it releases the GIL."""

    def __init__(
        self, source: str, entry: str, argument_types: list[Any], c_functions: Iterable[str] = ()
    ) -> None:
        with _LOCK:
            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            _register(c_functions)
            machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
                cpu=llvm.get_host_cpu_name(), features=llvm.get_host_cpu_features().flatten(), opt=2, jit=True
            )
            module = llvm.parse_assembly(source)
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            module.verify()
            passes = llvm.create_new_module_pass_manager()
            passes.add_always_inliner_pass()
            passes.add_sroa_pass()
            passes.add_simplify_cfg_pass()
            passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(1)))
            self._engine = llvm.create_mcjit_compiler(module, machine)
            self._engine.finalize_object()
            self.address = self._engine.get_function_address(entry)
            self.call = ctypes.CFUNCTYPE(None, *argument_types)(self.address)
