"""Power flow for a batch of radial networks, by sweeps of the branch-flow equations (Baran and Wu 1989).

Nodes come parents first. Node 0 is a root at 1 pu, from which each source hangs by a branch with no impedance
and a gain of its voltage squared. The batch is the last axis: an array of shape (nodes, 1) is shared by all.
Only powers and squared voltages appear, so there are no angles and no complex numbers.
"""

from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from expt.compilation import Array, Table, jax, jnp, row, set_row

TOLERANCE = 1e-8  # on the change of any squared voltage
MAX_SWEEPS = 100
CACHED_CELLS = 60_000  # nodes × batch that a sweep can keep in the processor's cache
PerNode = Float[Table, "nodes #batch"]


class Feeder(NamedTuple):
    """Each node, with the branch from its parent: an ideal transformer, then an impedance."""

    parent: Int[Table, "nodes #batch"]
    gain: PerNode  # the ratio squared
    r: PerNode
    x: PerNode
    p: PerNode  # drawn at constant power
    q: PerNode
    g: PerNode | None = None  # to earth
    b: PerNode | None = None


class Flow(NamedTuple):
    voltage2: Float[Array, "nodes batch"]
    power: Float[Array, "nodes 2 batch"]  # P and Q that reach each node from its parent
    converged: Bool[Array, " batch"]

    @property
    def current2(self) -> Float[Array, "nodes batch"]:
        return (self.power[:, 0] ** 2 + self.power[:, 1] ** 2) / self.voltage2


def sweep(feeder: Feeder, voltage2: Float[Array, "nodes batch"]) -> tuple[Array, Array]:
    """Sum the powers towards the sources, then find each voltage from its parent's."""
    nodes, batch = voltage2.shape
    shared, lanes = feeder.parent.shape[1] == 1, jnp.arange(batch)
    p, q = feeder.p, feeder.q
    if feeder.g is not None and feeder.b is not None:
        p, q = p + feeder.g * voltage2, q - feeder.b * voltage2
    impedance = jnp.stack(jnp.broadcast_arrays(feeder.r, feeder.x), axis=1)

    def backward(step: Array, power: Array) -> Array:
        node = nodes - 1 - step
        received, parent = row(power, node), row(feeder.parent, node)
        sent = received + row(impedance, node) * ((received[0] ** 2 + received[1] ** 2) / row(voltage2, node))
        if shared:
            return set_row(power, parent[0], row(power, parent[0]) + sent)
        return power.at[parent, :, lanes].add(sent.T, unique_indices=True, mode="promise_in_bounds")

    drawn = jnp.stack([jnp.broadcast_to(each, voltage2.shape) for each in (p, q)], axis=1)
    power = jax.lax.fori_loop(0, nodes - 1, backward, drawn)

    def forward(node: Array, found: Array) -> Array:
        (p, q), (r, x), parent = row(power, node), row(impedance, node), row(feeder.parent, node)
        above = row(found, parent[0]) if shared else found.at[parent, lanes].get(mode="promise_in_bounds")
        # The larger root of the quadratic in the far voltage squared. If it has none the feeder has
        # collapsed, and the nan stays in its own lane.
        half = 0.5 * row(feeder.gain, node) * above - r * p - x * q
        return set_row(found, node, half + jnp.sqrt(half**2 - (r**2 + x**2) * (p**2 + q**2)))

    return jax.lax.fori_loop(1, nodes, forward, jnp.ones_like(voltage2)), power


def total(values: Float[Array, "nodes batch"]) -> Float[Array, " batch"]:
    """The sum over nodes, as a product: XLA's reduction over a first axis is several times slower."""
    return jnp.ones(len(values)) @ values


def solve(feeder: Feeder, start2: Float[Array, "nodes #batch"] | None = None) -> Flow:
    """Sweep until every network has converged or collapsed."""
    arrays = [each for each in feeder if each is not None]
    nodes, batch = jnp.broadcast_shapes(*(each.shape for each in arrays))

    def again(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        before, _, _, sweeps = carry
        voltage2, power = sweep(feeder, before)
        # 0 only if every node is within the tolerance; nan if the network has collapsed.
        moving = total(jnp.maximum(jnp.abs(voltage2 - before) - TOLERANCE, 0) + 0 * voltage2)
        return voltage2, power, moving, sweeps + 1

    first = jnp.broadcast_to(1.0 if start2 is None else start2, (nodes, batch))
    start = first, jnp.zeros((nodes, 2, batch)), jnp.ones(batch), jnp.asarray(0)
    voltage2, power, moving, _ = jax.lax.while_loop(lambda c: (c[2] > 0).any() & (c[3] < MAX_SWEEPS), again, start)
    return Flow(voltage2, power, (moving == 0) & (total((voltage2 <= 0).astype(float)) == 0))
