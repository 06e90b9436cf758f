<?xml version="1.0"?>
<rss xmlns:g="http://base.google.com/ns/1.0" version="2.0">
<channel>
<title>Pots</title>
<item><g:id>mug</g:id><title>Mug</title><g:availability>in_stock</g:availability><g:price>12.00 SGD</g:price>
  <g:shipping><g:country>SG</g:country><g:price>4.00 SGD</g:price></g:shipping></item>
<item><g:id>jug</g:id><title>Jug</title><g:availability>out_of_stock</g:availability><g:price>30.00 SGD</g:price></item>
<item><g:id>vase</g:id><g:availability>preorder</g:availability><g:price>45.00 SGD</g:price><g:sale_price>39.50 SGD</g:sale_price></item>
</channel>
</rss>
