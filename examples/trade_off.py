"""The whole trade-off between a beam's mass and its sag, under a limit on the stress."""

import islands

LOAD, LENGTH = 2e3, 1.5  # N and m, on a cantilever
MATERIALS = {"steel": (7850, 210e9, 240e6), "aluminium": (2700, 69e9, 160e6)}


def beam(p: dict) -> dict[str, float]:
    """A rectangular tube."""
    density, modulus, strength = MATERIALS[p["material"]]
    width, height, wall = (p[name] / 1000 for name in ("width", "height", "wall"))
    inner_width, inner_height = width - 2 * wall, height - 2 * wall
    inertia = (width * height**3 - inner_width * inner_height**3) / 12
    return {
        "mass": density * LENGTH * (width * height - inner_width * inner_height),
        "sag": 1000 * LOAD * LENGTH**3 / (3 * modulus * inertia),
        "safety": strength / (LOAD * LENGTH * height / 2 / inertia),
    }


if __name__ == "__main__":
    space = {
        "material": islands.Choice(list(MATERIALS)),
        "width": islands.Real(30, 100, step=5),
        "height": (30, 150),
        "wall": islands.Ordered([2, 2.5, 3, 4, 5, 6, 8]),
    }
    result = islands.minimize(
        beam,
        space,
        objectives=["mass", "sag"],
        require={"safety": (1.5, None)},
        max_evals=3000,
        seed=1,
    )
    front = result.front
    for row in front["mass"].argsort()[:: len(front["mass"]) // 8]:
        print(f"{front['mass'][row]:5.1f} kg {front['sag'][row]:6.2f} mm  {front['material'][row]}")
    print(f"The stiffest sags {front['sag'].min():.2f} mm. A balanced one is {result.x}")
