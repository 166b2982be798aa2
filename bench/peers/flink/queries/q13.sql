SELECT auction, bidder, price, CAST(date_time AS TIMESTAMP(3)) AS date_time, label
FROM bid JOIN side_input ON id = MOD(auction, 10000)
