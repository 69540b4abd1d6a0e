"""Problems in time, which the tests share. The fire cases are the SFPE's numbers 7 and 8."""

# At 30, 60, 120 and 180 minutes: the centre, the middle of a side, and the corner.
FIRE = {
    7: [(9, 721, 809), (127, 873, 921), (492, 1005, 1028), (757, 1077, 1089)],
    8: [(18, 743, 815), (99, 884, 923), (300, 1008, 1028), (512, 1077, 1089)],
}


def fire_case(number: int, cells: int, steps: int | None = None) -> str:
    """A quarter of the square, with its centre at the origin."""
    return f"""
        mesh = {{ rectangle = [[0, 0], [0.1, 0.1]], cells = [{cells}, {cells}] }}
        constants.gas = "345 * log10(8 * t / 60 + 1)"
        tables.k = [[0, 1.5], [200, 0.7], [1000, 0.5], [1200, 0.5]]
        time = {{ end = 10800, initial = 0{f", steps = {steps}" if steps else ""} }}
        material = [{{ conductivity = "{"k(T)" if number == 8 else 1}", capacity = 2.4e6 }}]
        [[boundary]]
        on = ["right", "top"]
        convection = {{ h = 10, ambient = "gas" }}
        radiation = {{ emissivity = 0.8, ambient = "gas", unit = "C" }}
        [outputs]
        centre = {{ point = [0, 0], time = [1800, 3600, 7200, 10800] }}
        side = {{ point = [0.1, 0], time = [1800, 3600, 7200, 10800] }}
        corner = {{ point = [0.1, 0.1], time = [1800, 3600, 7200, 10800] }}
        """


def plate(cells: int, steps: int | None = None) -> str:
    """A linear problem whose conductivity has another shape in each sample."""
    return f"""
        mesh = {{ rectangle = [[0, 0], [1, 1]], cells = [{cells}, {cells}] }}
        random.z1 = {{ law = "normal", mean = 0, std = 0.3 }}
        time = {{ end = 0.25, initial = 0{f", steps = {steps}" if steps else ""} }}
        material = [{{ conductivity = "exp(z1 * x)", capacity = 1, source = "1 + sin(30 * t)" }}]
        boundary = [{{ temperature = 0 }}]
        outputs.average = {{ average = "all" }}
        """
