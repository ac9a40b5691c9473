"""The baseline: the scheme as one would first write it in Firedrake."""

import firedrake as fd


class PlainFiredrake:
    rank = 0

    def __init__(self, cells, dt, damping=0.01):
        mesh = fd.UnitSquareMesh(cells, cells, diagonal="left")
        continuous, broken = fd.FunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "DG", 1, variant="equispaced")
        x, y = fd.pi * fd.SpatialCoordinate(mesh)
        sin, cos = fd.sin, fd.cos
        self.q = fd.Function(broken).interpolate(
            sin(8 * x) * sin(8 * y)
            + 0.4 * cos(6 * x) * cos(6 * y)
            + 0.3 * cos(10 * x) * cos(4 * y)
            + 0.02 * (sin(2 * y) + sin(2 * x))
        )
        forcing = fd.Function(broken).interpolate(0.1 * sin(8 * x))
        self.stage, self.change, self.psi = fd.Function(broken), fd.Function(broken), fd.Function(continuous)

        phi, trial = fd.TestFunction(continuous), fd.TrialFunction(continuous)
        forms = fd.dot(fd.grad(phi), fd.grad(trial)) * fd.dx, -phi * self.stage * fd.dx
        walls = fd.DirichletBC(continuous, 0, "on_boundary")
        self.poisson = fd.LinearVariationalSolver(
            fd.LinearVariationalProblem(*forms, self.psi, bcs=walls, constant_jacobian=True),
            solver_parameters={"ksp_type": "preonly", "pc_type": "lu"},
        )

        v, q, normal, u = fd.TestFunction(broken), self.stage, fd.FacetNormal(mesh), fd.perp(fd.grad(self.psi))
        outflow = (fd.dot(u, normal) + abs(fd.dot(u, normal))) / 2
        rate = (q * fd.dot(u, fd.grad(v)) + v * (forcing - damping * q)) * fd.dx - fd.jump(v) * fd.jump(
            outflow * q
        ) * fd.dS
        self.advection = fd.LinearVariationalSolver(
            fd.LinearVariationalProblem(
                v * fd.TrialFunction(broken) * fd.dx, fd.Constant(dt) * rate, self.change, constant_jacobian=True
            ),
            solver_parameters={"ksp_type": "preonly", "pc_type": "bjacobi", "sub_pc_type": "ilu"},
        )

    def advance(self, _dt, steps):
        for _ in range(steps):
            self.stage.assign(self.q)
            for old in (0, 3 / 4, 1 / 3):
                self.poisson.solve()
                self.advection.solve()
                self.stage.assign(old * self.q + (1 - old) * (self.stage + self.change))
            self.q.assign(self.stage)

    def energy(self):
        self.poisson.solve()
        return fd.assemble(fd.dot(fd.grad(self.psi), fd.grad(self.psi)) * fd.dx) / 2
