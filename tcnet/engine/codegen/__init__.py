"""From equations to C++: the derived step, its optimisation, and the Brian2 project."""
