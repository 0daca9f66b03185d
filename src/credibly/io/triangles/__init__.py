"""From a sheet, a long table or a ledger to the cells of triangles."""
