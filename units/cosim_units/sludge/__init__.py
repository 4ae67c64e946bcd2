"""The sludge line: thickener, anaerobic digester, dewatering and liquor storage."""
