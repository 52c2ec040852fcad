"""The pass of components whose log densities differ by a linear function, as tied Gaussians' do.

The parameters are the slopes, of shape (K, d), and an origin. The joint log density is
offsets[k] + slopes[k] @ (x - origin), less what all components share. The statistics are
x - origin.
"""

from mixquorum.arrays import Floats
from mixquorum.kernels.blocks import Block, Parameters, Pass
from mixquorum.kernels.compiling import inline
from mixquorum.kernels.simd import add_products, fma, load, splat, store


@inline
def _fill_joint(block: Block, offsets: Floats, parameters: Parameters) -> None:
    x, _, joint = block
    slopes, origin = parameters
    for j in range(len(x)):
        store(x, j, load(x, j) - origin[j])
    for k in range(len(slopes)):
        total = splat(offsets[k])
        for j in range(len(x)):
            total = fma(load(x, j), slopes[k, j], total)
        store(joint, k, total)


@inline
def _add_statistics(block: Block, parameters: Parameters, sums: Floats) -> None:
    x, _, r = block
    for k in range(len(r)):
        share = load(r, k)
        for j in range(len(x)):
            add_products(sums, (k, 1 + j), share, load(x, j))


PASS = Pass(_fill_joint, _add_statistics)
