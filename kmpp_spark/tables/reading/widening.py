"""The narrowest Spark type that holds the values of two others."""

from pyspark.sql import types as T

_DIGITS: dict[T.DataType, int] = {
    T.ByteType(): 3,
    T.ShortType(): 5,
    T.IntegerType(): 10,
    T.LongType(): 19,
}
_MOST_DIGITS = 38


def wider(one: T.DataType, other: T.DataType) -> T.DataType | None:
    """None if there is none. Spark's own union would make text of a number and a text."""
    if one == other or isinstance(other, T.NullType):
        return one
    if isinstance(one, T.NullType):
        return other
    if isinstance(one, T.NumericType) and isinstance(other, T.NumericType):
        return _wider_number(one, other)
    if isinstance(one, T.ArrayType) and isinstance(other, T.ArrayType):
        element = wider(one.elementType, other.elementType)
        return None if element is None else T.ArrayType(element)
    if isinstance(one, T.MapType) and isinstance(other, T.MapType):
        key, value = wider(one.keyType, other.keyType), wider(one.valueType, other.valueType)
        return None if key is None or value is None else T.MapType(key, value)
    if isinstance(one, T.StructType) and isinstance(other, T.StructType):
        return _wider_struct(one, other)
    for day, time in ((one, other), (other, one)):
        if day == T.DateType() and isinstance(time, T.TimestampType | T.TimestampNTZType):
            return time
    return None


def _wider_number(one: T.DataType, other: T.DataType) -> T.DataType:
    if one in _DIGITS and other in _DIGITS:
        return max(one, other, key=_DIGITS.__getitem__)
    exact = [T.DecimalType(_DIGITS[kind]) if kind in _DIGITS else kind for kind in (one, other)]
    decimals = [kind for kind in exact if isinstance(kind, T.DecimalType)]
    if len(decimals) == 2:
        scale = max(kind.scale for kind in decimals)
        digits = scale + max(kind.precision - kind.scale for kind in decimals)
        if digits <= _MOST_DIGITS:
            return T.DecimalType(digits, scale)
    return T.DoubleType()


def _wider_struct(one: T.StructType, other: T.StructType) -> T.StructType | None:
    kinds: dict[str, T.DataType] = {}
    for field in (*one, *other):
        kind = wider(kinds.get(field.name, field.dataType), field.dataType)
        if kind is None:
            return None
        kinds[field.name] = kind
    return T.StructType([T.StructField(name, kind) for name, kind in kinds.items()])
