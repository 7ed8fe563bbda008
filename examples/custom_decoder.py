"""Train a decoder of your own, in a jitted loop of your own."""

from functools import partial

import flax.linen as nn
import jax
import optax

import cmjax


class Decoder(nn.Module):
    outputs: int

    @nn.compact
    def __call__(self, z: jax.Array) -> jax.Array:
        return nn.Dense(self.outputs)(nn.tanh(nn.Dense(32)(z)))


data = cmjax.load_dataset("digits")
train, test = (data.train > 7).astype("int8"), (data.test > 7).astype("int8")
model_key, train_key, points_key = jax.random.split(jax.random.key(0), 3)

structure = cmjax.learn_structure(train, support=2, kind="chow-liu")
model = cmjax.init_model(model_key, structure, train, decoder=Decoder, latent_dim=4)
optimizer = optax.adam(1e-2)
step = jax.jit(
    partial(cmjax.train_step, objective=cmjax.Integration(points=128), optimizer=optimizer)
)

state = cmjax.init_state(model, optimizer)
for key in jax.random.split(train_key, 100):
    state, loss = step(state, key, train)

circuit = cmjax.to_circuit(state.average, cmjax.lattice(points_key, 1024, 4))
print(f"test log-likelihood: {cmjax.log_likelihood(circuit, test).mean():.2f}")
