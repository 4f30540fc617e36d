"""Takes the place of the stock hook, which collects every solver. The spec names those in use."""

hiddenimports = ["casadi._casadi"]
