"""Any table as checked columns, and advice on messy files."""
