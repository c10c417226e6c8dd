"""Tables as people save them. A text file, a workbook or a frame becomes a `Sheet` of cells, and
`reader.py` makes a `Table` of numbers from that."""
