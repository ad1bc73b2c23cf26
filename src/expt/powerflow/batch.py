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


class _Sweep(NamedTuple):
    number: Int[Array, ""]
    voltage2: Float[Array, "nodes batch"]
    power: Float[Array, "nodes 2 batch"]
    moving: Float[Array, " batch"]  # 0 only if every node is within the tolerance; nan if the network has collapsed


def sweep(feeder: Feeder, voltage2: Float[Array, "nodes batch"]) -> tuple[Array, Array]:
    """The new squared voltages, and the powers: powers are summed towards the sources, then voltages outwards."""
    nodes, batch = voltage2.shape
    shared = feeder.parent.shape[1] == 1
    networks = jnp.arange(batch)
    p = feeder.p
    q = feeder.q
    if feeder.g is not None and feeder.b is not None:
        p = p + feeder.g * voltage2
        q = q - feeder.b * voltage2
    impedance = jnp.stack(jnp.broadcast_arrays(feeder.r, feeder.x), axis=1)

    def backward(step: Array, power: Array) -> Array:
        node = nodes - 1 - step
        received = row(power, node)
        parent = row(feeder.parent, node)
        sent = received + row(impedance, node) * ((received[0] ** 2 + received[1] ** 2) / row(voltage2, node))
        if shared:
            return set_row(power, parent[0], row(power, parent[0]) + sent)
        return power.at[parent, :, networks].add(sent.T, unique_indices=True, mode="promise_in_bounds")

    drawn = jnp.stack([jnp.broadcast_to(each, voltage2.shape) for each in (p, q)], axis=1)
    power = jax.lax.fori_loop(0, nodes - 1, backward, drawn)

    def forward(node: Array, found: Array) -> Array:
        p, q = row(power, node)
        r, x = row(impedance, node)
        parent = row(feeder.parent, node)
        above = row(found, parent[0]) if shared else found.at[parent, networks].get(mode="promise_in_bounds")
        # The larger root of the quadratic in the far voltage squared. If it has none the feeder has
        # collapsed, and the nan stays in its own column.
        half = 0.5 * row(feeder.gain, node) * above - r * p - x * q
        return set_row(found, node, half + jnp.sqrt(half**2 - (r**2 + x**2) * (p**2 + q**2)))

    return jax.lax.fori_loop(1, nodes, forward, jnp.ones_like(voltage2)), power


def total(values: Float[Array, "nodes batch"]) -> Float[Array, " batch"]:
    """The sum over nodes, as a product: XLA's reduction over a first axis is several times slower."""
    return jnp.ones(len(values)) @ values


def solve(feeder: Feeder, start2: Float[Array, "nodes #batch"] | None = None) -> Flow:
    """The flow of each network, by sweeps until all have converged or collapsed."""
    arrays = [each for each in feeder if each is not None]
    nodes, batch = jnp.broadcast_shapes(*(each.shape for each in arrays))

    def next_sweep(last: _Sweep) -> _Sweep:
        voltage2, power = sweep(feeder, last.voltage2)
        moving = total(jnp.maximum(jnp.abs(voltage2 - last.voltage2) - TOLERANCE, 0) + 0 * voltage2)
        return _Sweep(last.number + 1, voltage2, power, moving)

    def goes_on(last: _Sweep) -> Array:
        return (last.moving > 0).any() & (last.number < MAX_SWEEPS)

    first2 = jnp.broadcast_to(1.0 if start2 is None else start2, (nodes, batch))
    start = _Sweep(jnp.asarray(0), first2, jnp.zeros((nodes, 2, batch)), jnp.ones(batch))
    last = jax.lax.while_loop(goes_on, next_sweep, start)
    is_positive = total((last.voltage2 <= 0).astype(float)) == 0
    return Flow(last.voltage2, last.power, (last.moving == 0) & is_positive)
