"""Build acados's solver for mpc.json, in the current folder, as mpc.so.

This runs in acados's own environment, whose CasADi has no IPOPT, and imports nothing of ours.
"""

import json
import os
import subprocess
from pathlib import Path

import acados
import casadi as ca
import numpy as np

_ENTRIES = """\
#include "acados_solver_mpc.h"
static mpc_solver_capsule *c;

/* Forget the last run, and take the guess x, u for each node. */
void start(double *x, double *u)
{
    if (!c) mpc_acados_create(c = mpc_acados_create_capsule());
    mpc_acados_reset(c, 1);
    for (int i = 0; i <= MPC_N; i++) {
        ocp_nlp_out_set(c->nlp_config, c->nlp_dims, c->nlp_out, i, "x", x + i * MPC_NX);
        if (i == MPC_N) break;
        ocp_nlp_out_set(c->nlp_config, c->nlp_dims, c->nlp_out, i, "u", u + i * MPC_NU);
    }
}

/* One real-time iteration. Returns the seconds that acados itself counts. */
double step(double *x, double *u)
{
    double seconds;
    ocp_nlp_constraints_model_set(c->nlp_config, c->nlp_dims, c->nlp_in, 0, "lbx", x);
    ocp_nlp_constraints_model_set(c->nlp_config, c->nlp_dims, c->nlp_in, 0, "ubx", x);
    mpc_acados_solve(c);
    ocp_nlp_out_get(c->nlp_config, c->nlp_dims, c->nlp_out, 0, "u", u);
    ocp_nlp_get(c->nlp_config, c->nlp_solver, "time_tot", &seconds);
    return seconds;
}
"""


def generate(given: dict) -> None:
    os.environ["ACADOS_SOURCE_DIR"] = acados.DIR
    os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = acados.TEMPLATE_DIR
    os.environ["TERA_PATH"] = acados.TERA_PATH
    from acados.acados_template import AcadosOcp, AcadosOcpSolver

    ocp, symbols = AcadosOcp(), {name: ca.SX.sym(name) for name in given["x"] + given["u"]}
    names = vars(ca) | {"pow": ca.power} | symbols

    def vector(key: str) -> ca.SX:
        return ca.vertcat(*(eval(text, names) for text in given[key]))  # text that we generated

    model, cost, limits, options = ocp.model, ocp.cost, ocp.constraints, ocp.solver_options
    model.name, model.x, model.u, model.f_expl_expr = "mpc", *map(vector, ("x", "u", "flow"))
    n, m, k = (len(given[key]) for key in ("x", "u", "conditions"))
    cost.Vx, cost.Vu, cost.Vx_e = np.eye(n + m, n), np.eye(n + m, m, -n), np.eye(n)
    cost.W, cost.W_e, cost.yref = (np.array(given[key]) for key in ("stage", "terminal", "goal"))
    cost.yref_e, limits.x0 = cost.yref[:n], np.zeros(n)
    model.con_h_expr, limits.lh, limits.uh = vector("conditions"), np.zeros(k), np.full(k, 1e4)
    bounds = np.array(given["limits"])
    if np.isfinite(bounds).all():
        limits.idxbu, (limits.lbu, limits.ubu) = np.arange(m), bounds.T
    ocp.dims.N, options.tf = len(given["times"]) - 1, given["times"][-1]
    options.shooting_nodes = np.array(given["times"])
    for name, value in given["options"].items():
        setattr(options, name, value)
    ocp.code_export_directory = "generated"
    AcadosOcpSolver.generate(ocp)


def build() -> None:
    Path("entries.c").write_text(_ENTRIES)
    sources = ["entries.c", "generated/acados_solver_mpc.c", *Path("generated").glob("*/*.c")]
    headers = (
        f"-I{acados.INCLUDE_DIR}/{part}" for part in ("", "blasfeo/include", "hpipm/include")
    )
    # An RPATH, unlike a RUNPATH, also finds the libraries that libacados needs.
    link = [f"-L{acados.LIB_DIR}", f"-Wl,--disable-new-dtags,-rpath,{acados.LIB_DIR}", "-lacados"]
    flags = ["-O2", "-shared", "-fPIC", "-Wl,-Bsymbolic", "-Igenerated", *headers]
    subprocess.run(["cc", *flags, *sources, *link, "-lm", "-o", "mpc.so"], check=True)


if __name__ == "__main__":
    generate(json.loads(Path("mpc.json").read_text()))
    build()
