"""The dirty spectrum minus the model's response."""

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.compiling.quads import QUAD, load, spread, store
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.basis import needs_rows
from rmtools_mlclean.core.likelihood.channels import synthesise_residual
from rmtools_mlclean.core.likelihood.combs import subtract_comb
from rmtools_mlclean.core.likelihood.loading import reset_residual, update_power
from rmtools_mlclean.core.likelihood.quadrature import rule_serves, subtract_by_rule
from rmtools_mlclean.core.likelihood.sampling import resample
from rmtools_mlclean.core.likelihood.state import DIRTY, RESIDUAL, SCRATCH, Data


@kernel
def subtract_model(data: Data, model: Record) -> None:
    """Fill the residual and its power with what any model leaves."""
    on_rows = needs_rows(data, model)
    on_rule = on_rows and rule_serves(data, model)
    if on_rows and data.setup.has_channels and not on_rule:
        synthesise_residual(data, model)
    else:
        is_reset = on_rows or model.count == 0
        if is_reset:
            reset_residual(data)
        for index in range(model.count):
            if not (on_rows and (model.kind[index] or data.setup.has_widths)):
                source = RESIDUAL if is_reset or index > 0 else DIRTY
                _subtract_thin(data, model.phi[index], model.amp[index], source)
            elif on_rule:
                subtract_by_rule(data, model, index)
            else:
                subtract_comb(data, model, index)
    update_power(data)


@kernel
def _subtract_thin(data: Data, phi_radm2: float, amp: complex, source: int) -> None:
    """Fill the residual with a complex row less one component's response."""
    setup, cells = data.setup, data.cells
    first_lag = (setup.start_radm2 - phi_radm2) * setup.per_step_m2 - setup.pad
    count = setup.n_cells + 2 * setup.pad
    resample(data, data.rmsf[0], data.rmsf[1], data.rmsf.shape[1] // 2 + first_lag, count)
    real, imag, q, u = cells[source], cells[source + 1], spread(amp.real), spread(amp.imag)
    for cell in range(0, count, QUAD):
        along, across = load(cells[SCRATCH], cell), load(cells[SCRATCH + 1], cell)
        store(cells[RESIDUAL], cell, load(real, cell) - q * along + u * across)
        store(cells[RESIDUAL + 1], cell, load(imag, cell) - q * across - u * along)
