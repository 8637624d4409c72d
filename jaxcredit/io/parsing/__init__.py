"""What a file says: encodings, workbooks, layout, numbers and dates. It knows no finance."""
