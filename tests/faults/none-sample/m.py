def f(p, z):
    return 10 + p * z if z < 2.326 else None
