"""From files as people save them to a `Panel`.

`sources` finds and unpacks files; `sheets` and `containers` turn each into a `Sheet` of cells;
`roles` says what its columns are, helped by `vocabulary` and `formats`; `stamps` and `numbers`
parse them into `records`; and `assembly` puts the records of all files on one `grid` of times.
"""
