"""From formulas and annotated Python to machine code, and the cache that keeps all such code.

Import its modules only on demand, since they need Numba.
"""

import time

imported_at = time.time()
"""When the package was imported. A source file that changed later may not be the one that runs."""
