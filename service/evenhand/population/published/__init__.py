"""Tables of counts, as statistics offices publish them. They are read in four steps:

1. `header` and `sheet` find the table among a file's rows.
2. `melting` turns it into one `long_table`, with a figure on each row. For that, `layout` tells
   labels from figures, `sections` reads headings in the body, and `packed_names` splits labels.
3. `roles` lists the readings of it: which dimensions are the groups, and which the features.
4. `reading` counts the one reading that survives, less what `arithmetic` shows to be totals.
"""
