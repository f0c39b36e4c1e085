"""Where electrodes lie on a matrix that mirrors the cap."""

MESHES = {
    name: [row.split() for row in text.strip().splitlines()]
    for name, text in {
        "mesh10x11": """
            .   .   .   .   Fp1 Fpz Fp2 .   .   .   .
            .   .   .   AF7 AF3 AFz AF4 AF8 .   .   .
            .   F7  F5  F3  F1  Fz  F2  F4  F6  F8  .
            .   FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 .
            T9  T7  C5  C3  C1  Cz  C2  C4  C6  T8  T10
            .   TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 .
            .   P7  P5  P3  P1  Pz  P2  P4  P6  P8  .
            .   .   .   PO7 PO3 POz PO4 PO8 .   .   .
            .   .   .   .   O1  Oz  O2  .   .   .   .
            .   .   .   .   .   Iz  .   .   .   .   .
        """,
        "mesh7x9": """
            AF7 Fp1 AF3 Fpz AFz Fp2 AF4 AF8 .
            F7  F5  F3  F1  Fz  F2  F4  F6  F8
            FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8
            T7  C5  C3  C1  Cz  C2  C4  C6  T8
            TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8
            P7  P5  P3  P1  Pz  P2  P4  P6  P8
            PO7 O1  PO3 Iz  Oz  POz O2  PO4 PO8
        """,
    }.items()
}


def mesh_cells(layout: str) -> dict[str, tuple[int, int]]:
    """Return the row and column of each electrode on a mesh."""
    return {
        name: (row, column)
        for row, names in enumerate(MESHES[layout])
        for column, name in enumerate(names)
        if name != "."
    }


def mesh_shape(layout: str) -> tuple[int, int] | None:
    """Return a layout's rows and columns, or None for ``vector``."""
    return (len(MESHES[layout]), len(MESHES[layout][0])) if layout in MESHES else None
