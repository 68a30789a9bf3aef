def scaled(values, factor):
    return values * factor
