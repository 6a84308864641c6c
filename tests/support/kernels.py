"""Which functions has numba compiled in this process, and for which types?"""

import gc

from fairrmab.engine.compiling import Kernel


def compiled_forms():
    kernels = [found for found in gc.get_objects() if type(found) is Kernel]
    assert kernels
    return {(kernel.plain.__name__, str(form)) for kernel in kernels for form in kernel.jitted.signatures}
